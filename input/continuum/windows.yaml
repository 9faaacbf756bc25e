# The edges of the first dynamo window, and the second onset.
#     scripts/continuum      (docs/continuum.md has the times)
grid: {basis: fourier, tolerance: 1e-5}
solver: {degrees: [2], count: 1, tolerance: 1e-8}
scan:
  Rm: {start: 6, stop: 28, count: 12}
threshold: {parameter: Rm}
output: {directory: results/continuum/windows}

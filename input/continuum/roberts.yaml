# The onset of the Roberts dynamo.
#     scripts/continuum      (docs/continuum.md has the times)
model: {flow: roberts}
grid: {basis: fourier, tolerance: 1e-6}
solver: {degrees: [2], count: 1, tolerance: 1e-8}
scan:
  Rm: [5, 6]
threshold: {parameter: Rm}
output: {directory: results/continuum/roberts}

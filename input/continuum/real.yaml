# The leading pair turns into two real eigenvalues between these two values.
#     scripts/continuum      (docs/continuum.md has the times)
grid: {basis: fourier, K: 56, tolerance: 1e-3}
solver: {degrees: [2], count: 2, tolerance: 1e-8}
scan:
  Rm: [215.0, 215.4]
output: {directory: results/continuum/real}

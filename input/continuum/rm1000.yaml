# The leading eigenvalue at Rm = 1000.
#     scripts/continuum      (docs/continuum.md has the times)
model: {Rm: 1000}
grid: {basis: fourier, K: 96}
solver: {degrees: [2], count: 1, tolerance: 1e-6}
output: {directory: results/continuum/rm1000}

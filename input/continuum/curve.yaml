# The growth rate up to Rm = 700, each to the accuracy of a picture.
#     scripts/continuum      (docs/continuum.md has the times)
grid: {basis: fourier, tolerance: 1e-3}
solver: {degrees: [2], count: 1, tolerance: 1e-6}
scan:
  Rm: [700, 500, 400, 300, 250, 200, 159, 130, 100, 80, 60, 50, 40, 33, 27, 24, 21, 18, 15, 12, 10, 8, 6]
output: {directory: results/continuum/curve}

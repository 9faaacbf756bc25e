# The lead passes from class A2 to class T1 between these two values.
#     scripts/continuum      (docs/continuum.md has the times)
grid: {basis: fourier, tolerance: 1e-6}
solver: {degrees: [2], count: 1, tolerance: 1e-8}
scan:
  Rm: [24.05, 24.10]
output: {directory: results/continuum/branch}

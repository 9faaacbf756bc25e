# The leading eigenvalue at Rm = 10000, to three digits.
#     mpiexec -n 2 python -m stsabc_mpi run input/continuum/high/rm10000.yaml      (docs/continuum.md has the time)
model: {Rm: 10000}
grid: {basis: fourier, K: 304, tolerance: 2e-4}
solver: {degrees: [2], count: 1, tolerance: 3e-5}
output: {directory: results/continuum/rm10000}

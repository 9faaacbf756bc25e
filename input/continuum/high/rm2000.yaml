# The leading eigenvalue at Rm = 2000, with an error of 2e-4.
#     mpiexec -n 2 python -m stsabc_mpi run input/continuum/high/rm2000.yaml      (docs/continuum.md has the time)
model: {Rm: 2000}
grid: {basis: fourier, K: 124, tolerance: 1e-3}
solver: {degrees: [2], count: 1, tolerance: 3e-5}
output: {directory: results/continuum/rm2000}

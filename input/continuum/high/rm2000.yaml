# The leading eigenvalue at Rm = 2000, to three digits.
#     mpiexec -n 2 python -m stsabc_mpi run input/continuum/high/rm2000.yaml      (docs/continuum.md has the time)
model: {Rm: 2000}
grid: {basis: fourier, K: 136, tolerance: 2e-4}
solver: {degrees: [2], count: 1, tolerance: 3e-5}
output: {directory: results/continuum/rm2000}

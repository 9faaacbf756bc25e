# The leading eigenvalue at Rm = 3000, with an error of 2e-4.
#     mpiexec -n 2 python -m stsabc_mpi run input/continuum/high/rm3000.yaml      (docs/continuum.md has the time)
model: {Rm: 3000}
grid: {basis: fourier, K: 152, tolerance: 1e-3}
solver: {degrees: [2], count: 1, tolerance: 3e-5}
output: {directory: results/continuum/rm3000}

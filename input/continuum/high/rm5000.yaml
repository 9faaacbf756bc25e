# The leading eigenvalue at Rm = 5000, to three digits.
#     mpiexec -n 2 python -m stsabc_mpi run input/continuum/high/rm5000.yaml      (docs/continuum.md has the time)
model: {Rm: 5000}
grid: {basis: fourier, K: 215, tolerance: 2e-4}
solver: {degrees: [2], count: 1, tolerance: 3e-5}
output: {directory: results/continuum/rm5000}

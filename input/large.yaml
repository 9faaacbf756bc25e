# The fastest-growing magnetic field at Rm = 100, on a lattice that only the filter can afford.
#     mpiexec -n 2 python -m stsabc_mpi run input/large.yaml      (a minute, 2 GB)
model: {Rm: 100}
grid: {N: 128}
solver: {degrees: [2], count: 1}
output: {directory: results/large}

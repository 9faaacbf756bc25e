# The ABC dynamo in its first window, on a coarse lattice: supersymmetry is broken by the pair
# E = -0.03078 +- 0.62568i.
#     mpiexec -n 2 python -m stsabc_mpi run input/quickstart.yaml     (a few seconds)
model:
  flow: abc
  A: 1
  B: 1
  C: 1
  Rm: 12                 # or theta, which is 1/Rm
grid:
  N: 16
solver:
  degrees: [0, 1, 2, 3]
  count: 8               # at least this many for each degree
  method: auto           # shift-invert, filter or dense
output:
  directory: results/quickstart

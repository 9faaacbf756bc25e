# The ABC dynamo in its first window: supersymmetry is broken by the pair
# E = -0.00807 +- 0.61773i.
#     mpiexec -n 2 python -m stsabc_mpi run example.yaml        (a few seconds)
model:
  flow: abc
  A: 1
  B: 1
  C: 1
  Rm: 12                 # or theta, which is 1/Rm
grid:
  K: 16                  # the Fourier cut-off, or auto. N: 30 would give the paper's lattice
solver:
  degrees: [0, 1, 2, 3]
  count: 8               # at least this many for each degree
  method: auto           # shift-invert, filter or dense
output:
  directory: results/example

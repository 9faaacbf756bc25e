# Where the ABC dynamo starts and stops on the paper's lattice. The paper reads off 8, 21 and 23.
#     mpiexec -n 2 python -m stsabc_mpi run input/thresholds.yaml      (about 15 s)
grid: {N: 30}
solver: {degrees: [2], count: 1}
scan:
  Rm: {start: 1, stop: 30, count: 30}
threshold: {parameter: Rm, tolerance: 1e-4}
output: {directory: results/thresholds}

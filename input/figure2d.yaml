# Figure 2d of the paper: supersymmetry is broken by a triple pair, E = -0.019396 +- 0.145958i.
#     mpiexec -n 2 python -m stsabc_mpi run input/figure2d.yaml      (about 10 s)
model: {A: 1, B: 1, C: 1, Rm: 28}
grid: {N: 30}
output: {directory: results/figure2d}

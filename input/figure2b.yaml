# Figure 2b of the paper: supersymmetry is broken by the pair E = -0.010245 +- 0.602979i.
#     mpiexec -n 2 python -m stsabc_mpi run input/figure2b.yaml      (about 10 s)
model: {A: 1, B: 1, C: 1, Rm: 15}
grid: {N: 30}
output: {directory: results/figure2b}

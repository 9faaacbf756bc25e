# Figure 2c of the paper: supersymmetry is unbroken; next comes E = 0.000263 +- 0.556162i.
#     mpiexec -n 2 python -m stsabc_mpi run input/figure2c.yaml      (about 10 s)
model: {A: 1, B: 1, C: 1, Rm: 22}
grid: {N: 30}
output: {directory: results/figure2c}

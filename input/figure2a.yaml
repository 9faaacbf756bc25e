# Figure 2a of the paper: supersymmetry is broken by a real ground state, E = -0.117920.
#     mpiexec -n 2 python -m stsabc_mpi run input/figure2a.yaml      (about 10 s)
model: {A: 1, B: 1, C: 1.2, Rm: 22}
grid: {N: 30}
output: {directory: results/figure2a}

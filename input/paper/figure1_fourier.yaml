# The plane of Figure 1 in the continuum: the phase diagram for A = B = 1, converged to 1e-6.
#     mpiexec -n 2 python -m stsabc_mpi run input/paper/figure1_fourier.yaml     (docs/paper.md has the time)
grid: {basis: fourier, tolerance: 1e-6}
solver: {degrees: [2], count: 1}
scan:
  C: {start: 0.8, stop: 1.2, count: 21}
  Rm: {start: 1, stop: 30, count: 30}
output: {directory: results/paper/figure1_fourier}

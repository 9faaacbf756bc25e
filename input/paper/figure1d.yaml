# Figure 1D: the phase diagram for A = B = 1, at N = 45.
#     scripts/paper      (docs/paper.md has the times)
grid: {N: 45}
solver: {degrees: [2], count: 1}
scan:
  C: {start: 0.8, stop: 1.2, count: 21}
  Rm: {start: 1, stop: 30, count: 30}
output: {directory: results/paper/figure1d}

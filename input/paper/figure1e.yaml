# Figure 1E: the ground state against Rm, for A = B = C = 1, with its thresholds.
#     scripts/paper      (docs/paper.md has the times)
grid: {N: 30}
solver: {degrees: [2], count: 1}
scan:
  Rm: {start: 1, stop: 60, count: 119}
threshold: {parameter: Rm}
output: {directory: results/paper/figure1e}

# Figure 2a: the low end of the spectrum in all four degrees.
#     scripts/paper      (docs/paper.md has the times)
model: {A: 1, B: 1, C: 1.2, Rm: 22}
grid: {N: 30}
solver: {count: 400, method: filter}
output: {directory: results/paper/figure2a}

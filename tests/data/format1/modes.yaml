model: {Rm: 5}
grid: {N: 4}
solver: {degrees: [2], count: 1}
output: {modes: 1}

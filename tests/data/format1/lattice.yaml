solver: {degrees: [2], count: 1}
scan: {Rm: [3, 9], N: [6, 8]}
threshold: {parameter: Rm, tolerance: 1}

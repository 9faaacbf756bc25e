model:
  flow: [D*sin(z), sin(x), sin(y)]
  parameters: {D: 0.5}
  noise: [[2, 0, 0], [0, 1, 0], [0, 0, 1]]
  theta: 2
grid: {basis: fourier, tolerance: 1e-3}
solver: {degrees: [0], count: 2}

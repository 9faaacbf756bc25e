# A dye in a cellular flow: how fast it mixes, and how fast it spreads from cell to cell.
#     stsabc run mixing.yaml      (a few seconds)
model:
  stream_function: sin(x)*sin(y)
grid: {basis: fourier, tolerance: 1e-7}
solver: {degrees: [0], count: 2}
scan:
  kappa: [1, 0.3, 0.1, 0.03, 0.01, 0.003]
output: {directory: results/tutorials/mixing, transport: true}

# A force f tilts a row of wells. Near f = 1 they vanish, and diffusion is fastest.
#     stsabc run washboard.yaml      (a few seconds)
model:
  flow: [f + sin(x)]
  parameters: {f: 0}
  theta: 0.1
grid: {basis: fourier}
solver: {degrees: [1], count: 2}
scan:
  f: {start: 0.5, stop: 1.6, count: 12}
output: {directory: results/tutorials/washboard, transport: true}

# A particle hops between two wells, over barriers of height 1, at the temperature theta.
#     stsabc run kramers.yaml      (a few seconds)
model:
  potential: -cos(2*x)/2
grid: {basis: fourier}
solver: {degrees: [1], count: 2}
scan:
  Rm: [2, 6, 10, 15, 20, 25, 30, 36, 42]      # 1/theta
output: {directory: results/tutorials/kramers}

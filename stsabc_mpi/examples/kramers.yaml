# A particle hops between two wells, over barriers of height 1, at the temperature theta.
#     stsabc run kramers.yaml      (a few seconds)
model:
  potential: -cos(2*x)/2
grid: {basis: fourier}
solver: {degrees: [1], count: 2}
scan:
  Rm: [2, 4, 6, 8, 10, 12, 14, 16]      # 1/theta
output: {directory: results/tutorials/kramers}

# Roberts's flow IV has no α effect. Its eddy diffusivity is negative, and makes it a dynamo.
#     stsabc run eddy.yaml      (a few seconds)
model: {flow: roberts-iv}
grid: {basis: fourier, tolerance: 1e-7}
solver: {degrees: []}
scan:
  Rm: [1, 2, 3, 4, 5, 6, 8, 10]
output: {directory: results/tutorials/eddy, transport: [alpha, beta]}

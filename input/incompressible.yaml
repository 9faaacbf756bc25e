# The flow of compressible.yaml, changed to have no divergence. Degrees k and 3-k are isospectral,
# as they are for every such flow. See docs/isospectrality.md.
#     python -m stsabc_mpi run input/incompressible.yaml      (a few seconds)
model:
  flow:
    - sin(z) + cos(y) - D*cos(x + y)
    - sin(x) + cos(z) + D*cos(x + y)
    - sin(y) + cos(x)
  parameters: {D: 0.5}
  Rm: 3
grid: {basis: fourier}
solver: {count: 12}
output: {directory: results/incompressible}

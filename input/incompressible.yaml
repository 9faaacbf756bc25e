# A flow without divergence, and with no symmetry. Degrees k and 3-k are isospectral, as they are
# for every such flow. See docs/isospectrality.md.
#     python -m stsabc_mpi verify input/incompressible.yaml      (about a minute)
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

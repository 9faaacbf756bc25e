# A compressible flow whose degrees k and 3-k are not isospectral: the first non-zero eigenvalue
# is 0.5327 +- 0.0285i in degree 0, and 0.4353 in degree 3. See docs/isospectrality.md.
#     python -m stsabc_mpi run input/compressible.yaml      (a few seconds)
model:
  flow:
    - sin(z) + cos(y) + D*sin(x)
    - sin(x) + cos(z) + D*cos(x + y)
    - sin(y) + cos(x)
  parameters: {D: 0.5}
  Rm: 3
grid: {basis: fourier}
solver: {count: 12}
output: {directory: results/compressible}

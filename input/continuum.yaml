# The true ABC dynamo at Rm = 12: E = -0.008070348 +- 0.617729754i. K rises until it settles.
#     python -m stsabc_mpi run input/continuum.yaml      (a few seconds)
model: {Rm: 12}
grid: {basis: fourier}
output: {directory: results/rm12}

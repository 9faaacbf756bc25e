# The lowest Rm at which any wavenumber k grows, for Roberts's cells with another vertical flow.
#     stsabc run critical.yaml      (half a minute)
model:
  stream_function: sin(x)*sin(y)
  flow: [0, 0, cos(x)]
  wavenumber: [0, 0, k]
  parameters: {k: 0.5}
grid: {basis: fourier, tolerance: 1e-6}
solver: {degrees: [2], count: 1}
scan:
  Rm: [12, 14]
  k: [0.4, 0.5, 0.6]
maximum: {parameter: k, tolerance: 1e-3}
threshold: {parameter: Rm, tolerance: 1e-3}
output: {directory: results/tutorials/critical}

# Roberts's flow I: where a field that goes as exp(i k z) starts to grow.
#     stsabc run roberts.yaml      (half a minute)
model:
  flow: roberts-i
  wavenumber: [0, 0, k]
  parameters: {k: 0.5}
grid: {basis: fourier, tolerance: 1e-6}
solver: {degrees: [2], count: 1}
scan:
  Rm: [0.5, 1, 1.5, 2, 3, 4, 5, 6]
  k: [0.1, 0.3, 0.5, 0.7, 0.9]
threshold: {parameter: Rm}
output: {directory: results/tutorials/roberts}

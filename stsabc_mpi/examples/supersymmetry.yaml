# The ABC flow breaks supersymmetry in a window of Rm: a state of degrees 1 and 2 grows.
#     stsabc run supersymmetry.yaml      (half a minute)
model: {flow: abc}
grid: {basis: fourier, tolerance: 1e-5}
solver: {degrees: [2], count: 1}
scan:
  Rm: [6, 8, 10, 12, 14, 16, 18, 20, 23, 26, 29]
threshold: {parameter: Rm, tolerance: 1e-3}
output: {directory: results/tutorials/supersymmetry}

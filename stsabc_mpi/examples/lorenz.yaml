# Lorenz's system with noise. Its supersymmetry is broken until the noise is very strong.
#     stsabc run lorenz.yaml      (under a minute)
model: {flow: lorenz}
grid: {tolerance: 1e-4}
solver: {degrees: [2], count: 1}
scan:
  theta: [80, 140, 200]
threshold: {parameter: theta}
output:
  directory: results/tutorials/lorenz
  lyapunov: true

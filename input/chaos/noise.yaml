# Lorenz's growth rate and exponents against the noise. docs/chaos.md has the result.
model: {flow: lorenz}
grid: {tolerance: 1e-4}
solver: {degrees: [2], count: 1}
scan:
  theta: [200, 160, 120, 80, 40, 20, 10]
output:
  directory: results/chaos/noise
  lyapunov: {tolerance: 3e-4}

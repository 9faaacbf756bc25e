# The noise that restores the supersymmetry of Lorenz's system, against ρ. docs/chaos.md has the result.
model: {flow: lorenz}
grid: {tolerance: 1e-4}
solver: {degrees: [2], count: 1}
scan:
  rho: [14, 16, 20, 24, 28, 36, 48]
  theta: [30, 60, 120, 240, 480]
threshold: {parameter: theta}
output: {directory: results/chaos/phases}

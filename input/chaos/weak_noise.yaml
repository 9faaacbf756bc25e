# Lorenz's growth rate under weak noise, in the class that leads. docs/chaos.md has the result.
model: {flow: lorenz, theta: 5}
grid: {tolerance: 1e-3}
solver: {degrees: [2], count: 1, classes: [B], tolerance: 1e-7}
output:
  directory: results/chaos/weak_noise
  lyapunov: {tolerance: 3e-4}

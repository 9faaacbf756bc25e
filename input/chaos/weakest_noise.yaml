# Lorenz's growth rate at Θ = 2, on the largest grid that one core solves in under an hour.
model: {flow: lorenz, theta: 2}
grid: {K: 250, tolerance: 1e-2}
solver: {degrees: [2], count: 1, classes: [B], tolerance: 1e-5}
output:
  directory: results/chaos/weakest_noise
  lyapunov: {tolerance: 3e-4}

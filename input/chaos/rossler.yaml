# The exponents of Rössler's system, under noise too weak to make paths escape. docs/chaos.md has the result.
model: {flow: rossler}
solver: {degrees: []}
scan:
  theta: [1e-6, 1e-5, 1e-4]
output: {directory: results/chaos/rossler, lyapunov: true}

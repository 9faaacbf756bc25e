# The leading eigenvalue at Rm = 25000, for a cluster. docs/cluster.md has the job's settings.
#     jobs/submit solve input/continuum/high/rm25000.yaml results/rm25000 --nodes=1 --ntasks-per-node=64 --mem=96G --time=02:00:00
model: {Rm: 25000}
grid: {basis: fourier, K: 480, tolerance: 2e-4}
solver: {degrees: [2], count: 1, tolerance: 3e-5}
output: {directory: results/continuum/rm25000}

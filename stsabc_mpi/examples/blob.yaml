# A blob of dye, released where four cells meet.
#     stsabc run blob.yaml      (a few seconds)
model: {stream_function: sin(x)*sin(y), kappa: 0.003}
grid: {basis: fourier, tolerance: 1e-5}
solver: {degrees: [0], count: 2}
evolve:
  degree: 0
  initial: exp(-3*((x - 2.8)^2 + (y - 2.6)^2))
  times: {start: 0, stop: 20, count: 41}
  snapshots: true
output: {directory: results/tutorials/blob}

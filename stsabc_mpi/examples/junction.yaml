# A Josephson junction with thermal noise: its voltage against the current, and the voltage's noise.
#     stsabc run junction.yaml      (a few seconds)
model:
  flow: pendulum
  parameters: {gamma: 0.5}
  theta: 0.25
grid: {tolerance: 1e-6}
solver: {degrees: [2], count: 2}
scan:
  torque: [0, 0.3, 0.6, 0.9, 1.2]
output:
  directory: results/tutorials/junction
  transport: true
  power_spectrum:
    of: v
    frequencies: {start: 0, stop: 4, count: 81}

# One row of the cells of Roberts's flow I, between two perfectly conducting walls.
#     stsabc run slab.yaml      (ten seconds)
model:
  axes:
    x: {from: 0, to: pi, walls: conducting}
    y: periodic
    z: periodic
  flow: roberts-i
  wavenumber: [0, 0, 0.5]
grid: {tolerance: 1e-6}
solver: {degrees: [2], count: 1}
scan:
  Rm: [4, 7, 10, 14]
threshold: {parameter: Rm}
output: {directory: results/tutorials/slab, modes: 1}

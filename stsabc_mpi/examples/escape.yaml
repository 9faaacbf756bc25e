# A particle starts in the left well of a double well, and is removed when it reaches the right one.
#     stsabc run escape.yaml      (a few seconds)
model:
  axes:
    x: {to: 1, walls: absorbing}
  potential: x^4/4 - x^2/2
solver: {degrees: [1], count: 1}
scan:
  theta: [0.2, 0.1, 0.05, 0.025, 0.0125, 0.01]
output:
  directory: results/tutorials/escape
  first_passage: {start: [-1]}

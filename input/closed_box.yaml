# A flow in a closed cube with conducting walls, with at least 48 functions along each axis.
model:
  axes:
    x: {from: 0, to: pi, walls: conducting}
    y: {from: 0, to: pi, walls: conducting}
    z: {from: 0, to: pi, walls: conducting}
  flow:
    - sin(x)*(cos(2*y)*cos(z) - cos(y)*cos(2*z))
    - sin(y)*(cos(2*z)*cos(x) - cos(z)*cos(2*x))
    - sin(z)*(cos(2*x)*cos(y) - cos(x)*cos(2*y))
  Rm: 10
grid: {K: 55}
solver: {degrees: [2], count: 1}

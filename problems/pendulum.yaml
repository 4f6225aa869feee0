description: A pendulum in Cartesian coordinates, whose rod is an algebraic constraint
domain: {t: [0, 5]}
unknowns: [x, y, tension]
parameters: {g: 9.81}
equations:
  - x'' = -tension*x
  - y'' = -tension*y - g
  - x^2 + y^2 = 1
conditions:
  - x(0) = 1
  - y(0) = 0
  - x'(0) = 0
  - y'(0) = 0

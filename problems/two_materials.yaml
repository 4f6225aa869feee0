description: Heat through two layers, with a jump in conductivity
domain: {x: [0, 1], y: [0, 1]}
unknowns: [T]
definitions:
  k: where(y < 0.5, 1.38, 400)
equations:
  - div(k*grad(T)) = 0
conditions:
  - T(x, 0) = 293.15
  - 400*T_y(x, 1) = 200
  - T_x(0, y) = 0
  - T_x(1, y) = 0
exact: 293.15 + 200*min(y, 0.5)/1.38 + 200*max(y - 0.5, 0)/400

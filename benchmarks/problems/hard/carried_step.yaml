description: a step that a flow carries along a line
domain: {x: [0, 1], t: [0, 0.5]}
unknowns: [u]
equations:
  - u_t + u_x = 0
conditions:
  - u(x, 0) = where(x < 0.3, 1, 0)
  - u(0, t) = 1

description: a kink that a wave carries along a string
domain: {x: [0, 1], t: [0, 1.5]}
unknowns: [u]
equations:
  - u_tt = u_xx
conditions:
  - u(x, 0) = min(x/0.4, (1 - x)/0.6)
  - u_t(x, 0) = 0
  - u = 0 on boundary

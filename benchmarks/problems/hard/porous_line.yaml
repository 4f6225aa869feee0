description: the free boundary of a porous medium, on a line
domain: {x: [-3, 3], t: [0, 1]}
unknowns: [u]
equations:
  - u_t = diff(u^2, x, 2)
conditions:
  - u(x, 0) = max(1 - x^2, 0)
  - u = 0 on boundary

description: a front, a fiftieth as wide as the square, that spreads through it
domain: {x: [0, 1], y: [0, 1], t: [0, 1]}
unknowns: [u]
equations:
  - u_t = laplacian(u)/100 + 100*u^2*(1 - u)
conditions:
  - u(x, y, 0) = exp(-25*(x^2 + y^2))
  - u_n = 0 on boundary

description: A square at a uniform temperature cools through cold edges
domain: {x: [0, 1], y: [0, 1], t: [0, 0.1]}
unknowns: [u]
equations:
  - u_t = laplacian(u)
conditions:
  - u(x, y, 0) = 1
  - u = 0 on boundary

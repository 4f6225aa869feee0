description: the free boundary of a porous medium, in a plane
domain: {x: [-3, 3], y: [-3, 3], t: [0, 1]}
unknowns: [u]
equations:
  - u_t = laplacian(u^2)
conditions:
  - u(x, y, 0) = max(1 - x^2 - y^2, 0)
  - u = 0 on boundary

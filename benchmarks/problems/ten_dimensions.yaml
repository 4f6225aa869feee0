description: Poisson's equation in a cube of ten dimensions
domain: {x1..x10: [0, 1]}
unknowns: [u]
equations:
  - -laplacian(u) = 10*pi^2*prod(sin(pi*x))
conditions:
  - u = 0 on boundary

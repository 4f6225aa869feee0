description: The lowest modes of a square drum
domain: {x: [0, 1], y: [0, 1]}
unknowns: [u]
eigenvalue: {name: lambda, count: 6}
equations:
  - -laplacian(u) = lambda*u
conditions:
  - u = 0 on boundary

description: The modes of a round drum, in polar coordinates
domain: {r: [0, 1], theta: [0, 2*pi]}
geometry: polar
unknowns: [u]
eigenvalue: {name: lambda, count: 6}
equations:
  - -laplacian(u) = lambda*u
conditions:
  - u = 0 on boundary

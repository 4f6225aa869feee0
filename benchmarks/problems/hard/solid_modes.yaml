description: the lowest mode of an L-shaped solid
domain: {x: [-1, 1], y: [-1, 1], z: [0, 1]}
unknowns: [u]
shapes:
  notch: {rectangle: {x: [0, 1], y: [-1, 0], z: [0, 1]}}
region: box - notch
eigenvalue: {name: lambda, count: 1}
equations:
  - -laplacian(u) = lambda*u
conditions:
  - u = 0 on boundary

description: A cube with a uniform source and cold faces
domain: {x: [0, 1], y: [0, 1], z: [0, 1]}
unknowns: [u]
equations:
  - -laplacian(u) = 1
conditions:
  - u = 0 on boundary

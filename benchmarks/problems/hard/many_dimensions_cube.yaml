description: a cube of sixteen dimensions with a uniform source
domain: {x1..x16: [0, 1]}
unknowns: [u]
equations:
  - -laplacian(u) = 1
conditions:
  - u = 0 on boundary

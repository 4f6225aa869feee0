description: a block that holds a ball of another material
domain: {x: [-1, 1], y: [-1, 1], z: [-1, 1]}
unknowns: [u]
equations:
  - div(where(x^2 + y^2 + z^2 < 0.36, 10, 1)*grad(u)) = 0
conditions:
  - u = x on boundary

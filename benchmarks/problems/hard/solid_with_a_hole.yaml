description: a heated block with a round cavity
domain: {x: [-1, 1], y: [-1, 1], z: [-1, 1]}
unknowns: [u]
shapes:
  cavity: {disk: {center: [0.2, 0.1, 0], radius: 0.5}}
region: box - cavity
equations:
  - -laplacian(u) = 1
conditions:
  - u = 0 on boundary

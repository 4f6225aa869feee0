description: A warm plate cooled through four holes
domain: {x: [-0.5, 0.5], y: [-0.5, 0.5]}
unknowns: [u]
shapes:
  h1: {disk: {center: [0.3, 0.3], radius: 0.1}}
  h2: {disk: {center: [-0.3, 0.3], radius: 0.1}}
  h3: {disk: {center: [0.3, -0.3], radius: 0.1}}
  h4: {disk: {center: [-0.3, -0.3], radius: 0.1}}
region: box - h1 - h2 - h3 - h4
equations:
  - laplacian(u) = 0
conditions:
  - u = 1 on box
  - u = 0 on h1, h2, h3, h4

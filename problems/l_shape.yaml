description: Torsion of an L-shaped bar, with a re-entrant corner
domain: {x: [-1, 1], y: [-1, 1]}
unknowns: [u]
shapes:
  ell: {polygon: [[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]]}
region: ell
equations:
  - -laplacian(u) = 1
conditions:
  - u = 0 on boundary

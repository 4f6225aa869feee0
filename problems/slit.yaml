description: Shear around a crack, whose two faces are free and move apart
domain: {x: [-1, 1], y: [-1, 1]}
unknowns: [u]
shapes:
  crack: {line: [[-1, 0], [0, 0]]}
region: box - crack
definitions:
  opening: (x^2 + y^2)^(1/4)*sin(atan2(y, x)/2)
equations:
  - laplacian(u) = 0
conditions:
  - u_n = 0 on crack
  # These data come from the closed form. With your own, delete `exact`.
  - u = opening on box
exact: opening
solver: {tolerance: 1e-4}

description: A twisted bar of elliptic section, with its stiffness and its greatest stress
# Prandtl's stress function, for a unit shear modulus and a unit twist.
domain: {x: [-2, 2], y: [-1, 1]}
unknowns: [phi]
shapes:
  bar: {inside: x^2/4 + y^2 < 1}
region: bar
equations:
  - laplacian(phi) = -2
conditions:
  - phi = 0 on bar
quantities:
  stiffness: 2*integral(phi)
  stress: maximum(abs(grad(phi)))

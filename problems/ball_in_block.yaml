description: Heat flows through a block that holds a ball of a better conductor
domain: {x: [-1, 1], y: [-1, 1], z: [-1, 1]}
unknowns: [u]
parameters: {a: 0.6, contrast: 10, b: (contrast - 1)/(contrast + 2)}
definitions:
  r: sqrt(x^2 + y^2 + z^2)
  k: where(r < a, contrast, 1)
equations:
  - div(k*grad(u)) = 0
conditions:
  # These data come from the closed form. With your own, delete `exact`.
  - u = x*(1 - b*a^3/r^3) on boundary
exact: x*(1 - b*a^3/max(r, a)^3)
solver: {tolerance: 2e-3}

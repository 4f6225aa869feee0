description: A round inclusion that conducts better than its surroundings, in a uniform field
domain: {x: [-1, 1], y: [-1, 1]}
unknowns: [u]
parameters: {a: 0.5, contrast: 10, b: (contrast - 1)/(contrast + 1)}
definitions:
  k: where(x^2 + y^2 < a^2, contrast, 1)
equations:
  - div(k*grad(u)) = 0
conditions:
  # These data come from the closed form. With your own, delete `exact`.
  - u = x*(1 - b*a^2/(x^2 + y^2)) on boundary
exact: x*(1 - b*a^2/max(x^2 + y^2, a^2))
solver: {tolerance: 1e-5}

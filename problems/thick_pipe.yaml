description: A thick pipe under pressure, with stress and strain as tensors
domain: {r: [0.1, 0.2], z: [0, 0.3]}
geometry: cylindrical
unknowns: [u, w]
parameters: {E: 200e9, nu: 0.3, p: 50e6, a: 0.1, b: 0.2}
definitions:
  U: [u, w]
  strain: (grad(U) + transpose(grad(U)))/2
  stress: E/(1 + nu)*(strain + nu/(1 - 2*nu)*trace(strain)*identity)
  A: p*a^2/(b^2 - a^2)/E  # for `exact` alone
equations:
  - div(stress) = 0
conditions:
  - dot(stress, n) = -p*n on left
  - dot(stress, n) = 0 on right, top
  - w = u_z = 0 on bottom
exact:
  u: A*((1 - nu)*r + (1 + nu)*b^2/r)
  w: -2*nu*A*z

description: A pipe wall, hot inside and cooled outside
domain: {x: [-1, 1], y: [-1, 1]}
unknowns: [T]
shapes:
  outer: {disk: {center: [0, 0], radius: 1}}
  bore: {disk: {center: [0, 0], radius: 0.25}}
region: outer - bore
equations:
  - laplacian(T) = 0
conditions:
  - T = 100 on bore
  - T_n + 2*(T - 20) = 0 on outer
quantities:
  loss: integral(-T_n on outer)   # for a conductivity of 1
exact: 100 - 160*log(4*sqrt(x^2 + y^2))/(1 + 2*log(4))

description: Two chemicals react and diffuse, and a seed grows into a pattern (Gray and Scott)
domain: {x: [0, 1], y: [0, 1], t: [0, end]}
unknowns: [u, v]
periodic: [x, y]
parameters: {D: 8e-5, feed: 0.04, kill: 0.06, end: 1250}
definitions:
  seed: exp(-150*(x - 0.5)^2 - 250*(y - 0.5)^2)
equations:
  - u_t = D*laplacian(u) - u*v^2 + feed*(1 - u)
  - v_t = D/2*laplacian(v) + u*v^2 - (feed + kill)*v
conditions:
  - u(x, y, 0) = 1 - seed/2
  - v(x, y, 0) = seed/2
solver: {tolerance: 1e-2}

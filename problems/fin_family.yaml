description: Every design of a moving fin in one solve, with five parameters.
domain: {x: [0, 1], m: [1, 3], B: [1, 5], q: [0, 2], a: [0.5, 2], v: [-1, 1]}
space: [x]   # the rest are parameters
unknowns: [T]
equations:
  - T_xx - v*T_x = m^2*T - q
conditions:
  - T = a at x = 0
  - T_x + B*T = 0 at x = 1
definitions:
  root: sqrt(v^2/4 + m^2)
  far: q/m^2
  tip(r): (r + B)*exp(r)
  rising: -(B*far + (a - far)*tip(v/2 - root))/(tip(v/2 + root) - tip(v/2 - root))
exact: far + rising*exp((v/2 + root)*x) + (a - far - rising)*exp((v/2 - root)*x)
solver: {tolerance: 1e-3}

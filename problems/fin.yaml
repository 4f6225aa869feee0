description: A cooling fin for every m at once
domain: {x: [0, 1], m: [0.5, 4]}
space: [x]   # m is a parameter
unknowns: [u]
equations:
  - u_xx = m^2*u
conditions:
  - u(0, m) = 1
  - u_x(1, m) = 0
exact: cosh(m*(1 - x))/cosh(m)

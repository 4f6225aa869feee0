description: A string with an initial shape and velocity
domain: {x: [0, 1], t: [0, 1]}
unknowns: [u]
equations:
  - u_tt = u_xx
conditions:
  - u(0, t) = 0
  - u(1, t) = 0
  - u(x, 0) = sin(pi*x)/2
  - u_t(x, 0) = pi*sin(3*pi*x)
exact: sin(pi*x)*cos(pi*t)/2 + sin(3*pi*x)*sin(3*pi*t)/3

description: Burgers' equation, steepening into a shock
domain: {x: [-1, 1], t: [0, 1]}
unknowns: [u]
parameters: {nu: 0.01/pi}
equations:
  - u_t + u*u_x = nu*u_xx
conditions:
  - u(x, 0) = -sin(pi*x)
  - u(-1, t) = 0
  - u(1, t) = 0

description: Advection and diffusion with a periodic coordinate
domain: {x: [0, 2*pi], t: [0, 1]}
unknowns: [u]
periodic: [x]
equations:
  - u_t + 2*u_x = 0.1*u_xx
conditions:
  - u(x, 0) = 1 + sin(x) + cos(2*x)
exact: 1 + exp(-0.1*t)*sin(x - 2*t) + exp(-0.4*t)*cos(2*(x - 2*t))

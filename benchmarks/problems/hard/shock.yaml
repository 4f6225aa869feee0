description: a shock that forms, without diffusion
domain: {x: [0, 1], t: [0, 0.4]}
unknowns: [u]
periodic: [x]
equations:
  - u_t + u*u_x = 0
conditions:
  - u(x, 0) = sin(2*pi*x)

description: Navier-Stokes flow in a lid-driven cavity
domain: {x: [0, 1], y: [0, 1]}
unknowns: [u, v, p]
parameters: {Re: 100}
equations:
  - u*u_x + v*u_y + p_x = laplacian(u)/Re
  - u*v_x + v*v_y + p_y = laplacian(v)/Re
  - u_x + v_y = 0
conditions:
  - u(x, 1) = 4*x*(1 - x)
  - u(x, 0) = 0
  - u(0, y) = 0
  - u(1, y) = 0
  - v = 0 on boundary
  - p(0, 0) = 0
solver: {tolerance: 1e-4}   # the pressure is singular at the lid's ends

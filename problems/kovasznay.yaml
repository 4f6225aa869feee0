description: Navier-Stokes flow behind a grid, with the pressure pinned at one point
domain: {x: [-0.5, 1], y: [-0.5, 1.5]}
unknowns: [u, v, p]
parameters:
  Re: 20
  m: Re/2 - sqrt(Re^2/4 + 4*pi^2)
definitions:
  U: 1 - exp(m*x)*cos(2*pi*y)
  V: m*exp(m*x)*sin(2*pi*y)/(2*pi)
equations:
  - u*u_x + v*u_y + p_x = laplacian(u)/Re
  - u*v_x + v*v_y + p_y = laplacian(v)/Re
  - u_x + v_y = 0
conditions:
  - u = U on boundary
  - v = V on boundary
  - p(0, 0) = 0
exact: {u: U, v: V, p: (1 - exp(2*m*x))/2}

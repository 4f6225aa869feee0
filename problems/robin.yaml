description: Robin and Neumann sides that meet at corners
domain: {x: [0, 1], y: [0, 1]}
unknowns: [u]
equations:
  - laplacian(u) = 0
conditions:
  - u_x(0, y) - u(0, y) = 0
  - u_x(1, y) + 2*u(1, y) = 3*exp(1)*cos(y)
  - u_y(x, 0) = 0
  - u_y(x, 1) = -exp(x)*sin(1)
exact: exp(x)*cos(y)

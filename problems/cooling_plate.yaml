description: A hot steel plate is quenched along two edges, and loses heat to the air along the others
domain: {x: [0, 0.2], y: [0, 0.1], t: [0, 200]}
unknowns: [T]
parameters: {k: 45, rho: 7850, c: 480, h: 300, cold: 20}
equations:
  - rho*c*T_t = k*laplacian(T)
conditions:
  - T(x, y, 0) = 600
  - T(0, y, t) = cold
  - T(x, 0, t) = cold
  - -k*T_x = h*(T - cold) at x = 0.2
  - -k*T_y = h*(T - cold) at y = 0.1
solver: {tolerance: 1e-5}

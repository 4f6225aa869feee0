description: A soliton of the nonlinear Schrödinger equation travels along the whole line
domain: {x: [-inf, inf], t: [0, 3]}
unknowns: [psi]
parameters: {v: 0.5}
equations:
  - i*psi_t + psi_xx/2 + abs(psi)^2*psi = 0
conditions:
  - psi(x, 0) = sech(x)*exp(i*v*x)
  - psi = 0 on boundary
exact: sech(x - v*t)*exp(i*(v*x + (1 - v^2)*t/2))

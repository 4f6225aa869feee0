description: Steady viscous Burgers flow; the paper's second example
domain: {x: [0, 1]}
unknowns: [u]
parameters:
  nu: 0.5
equations:
  - u*u' = nu*u''
conditions:
  - u(0) = 1
  - u(1) = 0

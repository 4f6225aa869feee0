description: Steady viscous Burgers flow; the paper's second example
domain: {x: [0, 1]}
unknowns: [u]
parameters:
  nu: 0.5
  C: {root: 1 - 2/(1 + C) = exp(-C/nu), near: 1.2}
equations:
  - u*u' = nu*u''
conditions:
  - u(0) = 1
  - u(1) = 0
exact: 2*C/(1 + exp(C*(x - 1)/nu)) - C
# The paper's network and points. Delete the next line for a problem of your own: it forces training.
solver: {hidden: [20, 20], points: 100}

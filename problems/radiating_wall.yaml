description: A wall that radiates, which is a nonlinear condition
domain: {x: [0, 0.1]}
unknowns: [T]
parameters: {k: 15, sigma: 5.670374419e-8}
equations:
  - T'' = 0
conditions:
  - T(0) = 1200
  - -k*T'(0.1) = 0.8*sigma*(T(0.1)^4 - 300^4)

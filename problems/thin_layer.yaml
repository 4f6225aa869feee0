description: A layer of width 1e-4 at one end (Cash and Mazzia's problem 2)
domain: {x: [0, 1]}
unknowns: [y]
parameters: {eps: 1e-4}
equations:
  - eps*y'' = y'
conditions:
  - y(0) = 1
  - y(1) = 0
exact: 1 - exp((x - 1)/eps)

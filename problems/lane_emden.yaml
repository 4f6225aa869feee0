description: A polytrope, with a coefficient singular at the centre
domain: {r: [0, 6]}
unknowns: [theta]
equations:
  - theta'' + 2*theta'/r + theta^5 = 0
conditions:
  - theta(0) = 1
  - theta'(0) = 0
exact: 1/sqrt(1 + r^2/3)

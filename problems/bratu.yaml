description: Two solutions, of which the guess picks the upper
domain: {x: [0, 1]}
unknowns: [u]
guess: 4*sin(pi*x)
equations:
  - u'' + exp(u) = 0
conditions:
  - u(0) = 0
  - u(1) = 0

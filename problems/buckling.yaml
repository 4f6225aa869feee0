description: The loads at which a column buckles, clamped at its foot and pinned at its top
domain: {x: [0, L]}
unknowns: [w]
parameters: {E: 2e11, I: 8e-6, L: 3}
eigenvalue: {name: P, count: 2}
equations:
  - E*I*w'''' + P*w'' = 0
conditions:
  - w(0) = w'(0) = 0
  - w(L) = w''(L) = 0

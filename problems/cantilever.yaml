description: A steel beam in SI units, clamped at one end and free at the other
domain: {x: [0, L]}
unknowns: [w]
parameters: {E: 2e11, I: 1e-8/3, L: 0.5, q: -300}
equations:
  - E*I*w'''' = q
conditions:
  - w(0) = 0
  - w'(0) = 0
  - w''(L) = 0
  - w'''(L) = 0
quantities:
  tip: w(L)
  root_moment: E*I*w''(0)
exact: q*x^2*(6*L^2 - 4*L*x + x^2)/(24*E*I)

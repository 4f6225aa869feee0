description: A cantilever under a point load
domain: {x: [0, 1]}
unknowns: [u]
equations:
  - u'''' = delta(x - 0.5)
conditions:
  - u(0) = 0
  - u'(0) = 0
  - u''(1) = 0
  - u'''(1) = 0
exact: where(x < 0.5, x^2*(1.5 - x), (3*x - 0.5)/4)/6

description: a lightly damped oscillator, over ten thousand periods
domain: {t: [0, 10000]}
unknowns: [u]
equations:
  - u'' + u'/10000 + 4*pi^2*u = 0
conditions:
  - u(0) = 1
  - u'(0) = 0

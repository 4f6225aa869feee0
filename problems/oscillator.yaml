description: A mass on a damped spring, driven from rest
domain: {t: [0, 30]}
unknowns: [x]
parameters: {m: 2, c: 0.4, k: 18, F: 1, omega: 2.5}
equations:
  - m*x'' + c*x' + k*x = F*cos(omega*t)
conditions:
  - x(0) = 0
  - x'(0) = 0
quantities:
  peak: maximum(x)

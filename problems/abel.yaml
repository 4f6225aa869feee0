description: Heat enters a half space through a film; the surface obeys Abel's integral equation
domain: {t: [0, 2]}
unknowns: [T]
equations:
  - T = integral((1 - T(s))/sqrt(pi*(t - s)), s, 0, t)
exact: 1 - exp(t)*erfc(sqrt(t))

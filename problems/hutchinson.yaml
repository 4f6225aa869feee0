description: Logistic growth with a delay settles into a cycle
domain: {t: [0, 30]}
unknowns: [N]
parameters: {r: 1.8, tau: 1}
history: {N: 0.5}
equations:
  - N' = r*N*(1 - N(t - tau))

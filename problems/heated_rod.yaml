description: One end of a steel rod is suddenly heated, and the other is insulated
domain: {x: [0, L], t: [0, 600]}
unknowns: [T]
parameters: {L: 0.1, alpha: 1.2e-5}
equations:
  - T_t = alpha*T_xx
conditions:
  - T(x, 0) = 20
  - T(0, t) = 100
  - T_x(L, t) = 0
quantities:
  far_end: T(L, 600)

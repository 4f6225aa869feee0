description: The flat-plate boundary layer, third order and nonlinear
domain: {x: [0, inf]}
unknowns: [f]
equations:
  - f''' + f*f''/2 = 0
conditions:
  - f(0) = 0
  - f'(0) = 0
  - f'(inf) = 1
quantities:
  shear: f''(0)

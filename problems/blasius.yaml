description: The flat-plate boundary layer, third order and nonlinear
domain: {x: [0, 15]}
unknowns: [f]
equations:
  - f''' + f*f''/2 = 0
conditions:
  - f(0) = 0
  - f'(0) = 0
  - f'(15) = 1

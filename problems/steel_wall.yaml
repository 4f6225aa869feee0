description: A wall whose conductivity comes from a table
domain: {x: [0, 0.1]}
unknowns: [T]
tables: {k: steel_wall.csv}
equations:
  - diff(k(T)*T', x) = 0
conditions:
  - T(0) = 900
  - T(0.1) = 320

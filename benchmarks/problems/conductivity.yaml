description: A conductivity from noisy readings of the temperature, which the benchmark makes
domain: {x: [0, 1], y: [0, 1]}
unknowns: [u]
fit: {a(x, y): 0.5}
data: conductivity.csv
equations:
  - div(a*grad(u)) = div(grad(sin(pi*x)*sin(pi*y))/(1 + x^2 + y^2 + (x - 1)^2 + (y - 1)^2))
conditions:
  - u = 0 on boundary

description: The paper's fourth example with the flow at rest
domain: {x: [0, 1], y: [0, 1]}
unknowns: [T]
definitions:
  s: sin(pi*x)*sinh(pi*y)/sinh(pi) - 0.1*sin(2*pi*x)*sin(pi*y)^2
equations:
  - laplacian(T) = laplacian(s)
conditions:
  - T(0, y) = 0
  - T(1, y) = 0
  - T(x, 0) = 0
  - T(x, 1) = sin(pi*x)
exact: s
# The paper's network and points. Delete the next line for a problem of your own: it forces training.
solver: {hidden: [40, 40], points: [30, 30]}

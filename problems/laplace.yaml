description: Steady heat in a square; the paper's third example
domain: {x: [0, 1], y: [0, 1]}
unknowns: [T]
equations:
  - laplacian(T) = 0
conditions:
  - T(0, y) = 0
  - T(1, y) = 0
  - T(x, 0) = 0
  - T(x, 1) = sin(pi*x)
exact: sin(pi*x)*sinh(pi*y)/sinh(pi)   # optional, and never used while solving
# The paper's network and points. Delete the next line for a problem of your own: it forces training.
solver: {hidden: [40, 40], points: [30, 30]}

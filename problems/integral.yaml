description: An antiderivative; the paper's first example
domain: {x: [0, 10]}
unknowns: [y]
equations:
  - y' = cos(x)
conditions:
  - y(0) = 1
exact: 1 + sin(x)
# The paper's network and points. Delete the next line for a problem of your own: it forces training.
solver: {hidden: [20, 20], points: 1000}

description: The expected discount exp(-kt) when a random walk first leaves a ball of twenty dimensions.
domain: {x1..x20: [-1, 1]}
unknowns: [u]
parameters: {k: 50}
shapes:
  ball: {inside: "dot(x, x) < 1"}
region: ball
equations:
  - laplacian(u)/2 = k*u
conditions:
  - u = 1 on ball
exact: besseli(9, sqrt(2*k*dot(x, x)))/besseli(9, sqrt(2*k))/dot(x, x)^4.5
solver: {tolerance: 1e-4}

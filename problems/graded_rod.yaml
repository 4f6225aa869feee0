description: A rod's conductivity from its temperatures. The readings are simulated, for k = 1 + x^2, with noise of 0.001.
domain: {x: [0, 1]}
unknowns: [T]
fit: {k(x): 1}
data: graded_rod.csv
equations:
  - diff(k*T', x) = 0
conditions:
  - T(0) = 0
  - k(1)*T'(1) = 1

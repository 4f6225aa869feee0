description: The first s states of hydrogen, out to infinity
domain: {r: [0, inf]}
geometry: spherical
unknowns: [psi]
eigenvalue: {name: E, count: 3}
equations:
  - -laplacian(psi)/2 - psi/r = E*psi
conditions:
  - psi(inf) = 0

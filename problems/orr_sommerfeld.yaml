description: The unstable wave of plane Poiseuille flow, a complex eigenvalue problem
domain: {y: [-1, 1]}
unknowns: [phi]
parameters: {Re: 10000, alpha: 1}
eigenvalue: {name: c, near: 0.24}
definitions:
  vorticity: phi'' - alpha^2*phi
equations:
  - (1 - y^2 - c)*vorticity + 2*phi = (vorticity'' - alpha^2*vorticity)/(i*alpha*Re)
conditions:
  - phi(-1) = phi'(-1) = 0
  - phi(1) = phi'(1) = 0

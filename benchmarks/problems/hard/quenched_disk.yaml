description: a disk whose initial values do not suit its rim
domain: {x: [-1, 1], y: [-1, 1], t: [0, 0.3]}
unknowns: [u]
shapes:
  rim: {disk: {center: [0, 0], radius: 1}}
region: rim
equations:
  - u_t = laplacian(u)
conditions:
  - u(x, y, 0) = 2 + x
  - u = 0 on rim

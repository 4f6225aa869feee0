description: A hot rod in a sleeve, with a contact resistance between the two
domain: {x: [-1, 1], y: [-1, 1]}
unknowns: [A, B]
parameters: {k_rod: 5, k_sleeve: 1, R: 0.2, q: 40}
shapes:
  rod: {disk: {center: [0, 0], radius: 0.5}}
  sleeve: {disk: {center: [0, 0], radius: 1}}
region: sleeve
equations:
  - k_rod*laplacian(A) = -q in rod
  - laplacian(B) = 0 in sleeve - rod
conditions:
  - k_rod*A_n = k_sleeve*B_n on rod
  - A - B = -R*k_sleeve*B_n on rod
  - B = 0 on sleeve
exact:
  A: q*(0.25 - x^2 - y^2)/(4*k_rod) + q*R/4 + q*log(2)/(8*k_sleeve)
  B: -q*log(x^2 + y^2)/(16*k_sleeve)

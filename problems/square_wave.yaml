description: A capacitor charged through a resistor by a square wave
domain: {t: [0, 0.01]}
unknowns: [V]
parameters: {RC: 1e-3, period: 1e-3, duty: 0.3}
equations:
  - RC*V' + V = where(mod(t, period) < duty*period, 5, 0)
conditions:
  - V(0) = 0

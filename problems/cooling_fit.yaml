description: A cooling rate and a room temperature, fitted to noisy readings
# The readings are synthetic: k = 0.05 and room = 21, plus normal noise of 0.3.
domain: {t: [0, 60]}
unknowns: [T]
fit: {k: 0.01, room: 15}
data: cooling_fit.csv
equations:
  - T' = -k*(T - room)
conditions:
  - T(0) = 90

description: A ball bounces on a stiff floor; each impact is an event
domain: {t: [0, 2]}
unknowns: [y]
parameters:
  g: 9.81
  w: 1000
  fall: sqrt(2/g)
  period: 2*fall + 2*(pi - atan(w*fall))/w
definitions:  # for `exact` alone
  contact(s): -g*(1 - cos(w*s))/w^2 - g*fall*sin(w*s)/w
  descent(s): where(s < fall, 1 - g*s^2/2, contact(s - fall))
equations:
  - y'' = -g + w^2*max(-y, 0)
conditions:
  - y(0) = 1
  - y'(0) = 0
exact: descent(min(t, abs(t - period), abs(t - 2*period)))

# A strip of suitable climate moves along a line, faster than the population can follow.
# `threshold` finds the greatest speed at which it lasts these 300 steps. That is a little above
# its own speed, sqrt(2 ln 2) = 1.177, since it takes a while to slip out of the strip.
model:
  name: shifting_habitat
  state: [N]
  params: {R: 2}
  dispersal:
    young: {kernel: gaussian, sd: 1}
  next:
    N: disperse(R * N / (1 + N), young)
define: {speed: 1.3, length: 20}
params:
  R: where(abs(x - speed * t) < length / 2, 2, 0)
space: {extent: [-20, 620], dx: 0.1}
initial:
  N: {shape: block, value: 1, width: length, center: 0}
steps: 300
record: {every: 5}
metrics:
  threshold: {vary: speed, range: [0, 2], tol: 0.005}

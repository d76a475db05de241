# After Zhou and Kot (2011), "Discrete-time growth-dispersal models with shifting species ranges".
# A strip of suitable climate moves along a line. The population keeps up, crowded at the strip's
# trailing end, as long as `speed` is below 1.15: a little less than its own, sqrt(2 ln 2).
model:
  name: shifting_habitat
  about: A population that tracks a moving strip of habitat
  state: [N]
  params:
    R: {default: 2, about: growth factor at low density}
  dispersal:
    young: {kernel: gaussian, sd: 1}
  next:
    N: disperse(R * N / (1 + N), young)
define: {speed: 0.8, length: 12}
params:
  R: where(abs(x - speed * t) < length / 2, 2, 0)
space: {extent: [-60, 400], dx: 0.1}
initial:
  N: {shape: block, value: 1, width: length, center: 0}
steps: 200
record: {every: 5}
metrics: [wave_speed]

# After Kawasaki and Shigesada (2007), "An integrodifference model for biological invasions in a
# periodically fragmented environment". The front surges through good stripes and pauses at bad
# ones, so it takes many stripes to fix its mean speed.
model:
  name: periodic_habitat
  about: A pulsating front in stripes of good and bad habitat
  state: [N]
  params:
    R: {default: 2, about: growth factor at low density}
  dispersal:
    young: {kernel: laplace, scale: 1}
  next:
    N: disperse(R * N / (1 + N), young)
define: {stripe: 8}
params:
  R: where(mod(x, 2 * stripe) < stripe, 3, 0.5)
space: {extent: [-800, 800], dx: 0.2}
initial:
  N: {shape: block, value: 1, width: 4, center: 4}
steps: 300
record: {every: 5}
metrics: [wave_speed]

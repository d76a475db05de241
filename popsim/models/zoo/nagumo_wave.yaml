# After Lewis and Kareiva (1993), "Allee dynamics and the spread of invading organisms".
# With Nagumo's cubic growth, densities below a die out, and the front is pushed from behind. Its
# speed is sqrt(2 D) (1/2 - a), here 0.3. Beyond a = 1/2 it retreats.
model:
  name: nagumo_wave
  about: Diffusion with a strong Allee effect
  state: [N]
  params:
    a: {default: 0.2, min: 0, max: 1, about: Allee threshold}
    D: {default: 0.5, min: 0, about: diffusion coefficient}
  rate:
    N: N * (1 - N) * (N - a) + diffuse(N, D)
space: {extent: [-50, 50], dx: 0.125}
initial: {N: {shape: block, value: 1, width: 12}}
steps: 80
metrics: [wave_speed]

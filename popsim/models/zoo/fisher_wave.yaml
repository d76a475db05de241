# After Fisher (1937), "The wave of advance of advantageous genes".
# Logistic growth and diffusion make a front that is pulled along by its leading edge. It nears
# the speed 2 sqrt(r D), here 1, from below.
model:
  name: fisher_wave
  about: Logistic growth with diffusion
  state: [N]
  params:
    r: {default: 0.5, min: 0, about: growth rate at low density}
    D: {default: 0.5, min: 0, about: diffusion coefficient}
  rate:
    N: r * N * (1 - N) + diffuse(N, D)
space: {extent: [-100, 100], dx: 0.2}
initial: {N: {shape: block, value: 1, width: 4}}
steps: 70
metrics: [wave_speed, linear_speed]

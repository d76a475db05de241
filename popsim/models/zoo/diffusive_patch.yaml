# After Skellam (1951), "Random dispersal in theoretical populations".
# What diffuses out of the patch is lost, so it holds a population only if it is longer than
# pi sqrt(D / r): here 2 pi.
model:
  name: diffusive_patch
  about: The smallest patch that holds a diffusing population
  state: [N]
  params:
    r: {default: 0.5, min: 0, about: growth rate at low density}
    D: {default: 2, min: 0, about: diffusion coefficient}
  rate:
    N: r * N * (1 - N) + diffuse(N, D)
define: {length: 10}
space: {extent: [0, length], cells: 40, boundary: absorbing}
initial: {N: 0.5}
metrics:
  bifurcations: {vary: length, range: [4, 10], spatial: true}

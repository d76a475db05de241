# After Speirs and Gurney (2001), "Population persistence in rivers and estuaries".
# A current carries the population out of a reach of length L, at whose ends it is lost. It is
# washed out once the current passes 2 sqrt(r D - (pi D / L)^2): here 1.84.
model:
  name: washout
  about: The current that washes a population out of a river
  state: [N]
  params:
    r: {default: 1, min: 0, about: growth rate at low density}
    D: {default: 1, min: 0, about: diffusion coefficient}
    v: {default: 1, about: speed of the current}
  rate:
    N: r * N * (1 - N) + diffuse(N, D) + advect(N, v)
space: {extent: [0, 8], cells: 48, boundary: absorbing}
initial: {N: 0.5}
metrics:
  bifurcations: {vary: v, range: [1, 2.5], spatial: true}

# EcoVirtual, "Efeito Allee e estados alternativos"
name: ode_allee
about: Logistic growth with an Allee threshold, in continuous time
state:
  N: population size
params:
  r: {default: 0.1, min: 0, about: rate of decline of a very small population}
  K: {default: 100, above: 0, about: carrying capacity}
  a: {default: 20, above: 0, about: Allee threshold}
rate:
  N: r * N * (1 - N / K) * (N / a - 1)
defaults:
  space: none
  initial: {N: 30}
  steps: 50
  dt: 1

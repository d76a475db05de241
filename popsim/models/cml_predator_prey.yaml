# Ximendes and Cara, "Modelos Matemáticos Discretos para Dinâmica Populacional com Efeito Allee e
# Dispersão"
name: cml_predator_prey
about: A prey with an Allee threshold and its predator, on a lattice of patches
state:
  N: prey density relative to the carrying capacity
  P: predator density
params:
  r: {default: 4.5, min: 0, about: intrinsic growth rate of the prey}
  beta: {default: 1.5, min: 0, about: new predators from each encounter}
  alpha: {default: 0.01, min: 0, max: 1, about: Allee threshold of the prey}
  D_N: {default: 0.7, min: 0, max: 1, about: share of prey that leaves a patch each generation}
  D_P: {default: 0.7, min: 0, max: 1, about: share of predators that leaves}
  sequential: {default: 0, values: [0, 1], about: 1 feeds predators on the new generation of prey}
dispersal:
  prey: {kernel: neighbours, fraction: D_N}
  predators: {kernel: neighbours, fraction: D_P}
let:
  M: disperse(N, prey)
  Q: disperse(P, predators)
  new_prey: M * exp(r * (1 - M) * (M - alpha) - Q)
next:
  N: new_prey
  P: beta * where(sequential, new_prey, M) * Q
defaults:
  space: {shape: [55, 55], boundary: reflecting}
  initial: {N: {shape: point, value: 1}, P: {shape: point, value: 0.5}}
  steps: 100

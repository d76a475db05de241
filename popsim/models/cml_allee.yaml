# Ximendes and Cara, "Modelos Matemáticos Discretos para Dinâmica Populacional com Efeito Allee e
# Dispersão"
name: cml_allee
about: One species with an Allee threshold, on a lattice of patches
state:
  N: density relative to the carrying capacity
params:
  r: {default: 1.1, min: 0, about: intrinsic growth rate}
  alpha: {default: 0.01, min: 0, max: 1, about: Allee threshold}
  D: {default: 0.7, min: 0, max: 1, about: share that leaves a patch each generation}
dispersal:
  movers: {kernel: neighbours, fraction: D}
let:
  M: disperse(N, movers)
next:
  N: M * exp(r * (1 - M) * (M - alpha))
defaults:
  space: {shape: [55, 55], boundary: reflecting}
  initial: {N: {shape: point, value: 1}}
  steps: 90

# Lou Vega and Ferreira Jr., "Dispersão de longo alcance e Efeito Allee"
name: ide_allee
about: An invading plant with pollen limitation and long-distance seed dispersal
state:
  N: {about: plant density relative to the density that stops recruitment, max: 1}
params:
  r: {default: 2, min: 0, about: seedlings from each plant when pollen is plentiful}
  mu: {default: 0.3, min: 0, max: 1, about: share of plants that die in a generation}
  sigma: {default: 0.35, min: 0, about: density at which half the ovules are fertilised}
  p: {default: 0.05, min: 0, max: 1, about: share of seeds that travel far}
dispersal:
  seeds:
    kernel: mixture
    parts:
      - {weight: 1 - p, kernel: exp_power, scale: 1, shape: 2}
      - {weight: p, kernel: exp_power, scale: 1, shape: 0.5}
next:
  N: (1 - mu) * N + (1 - N) * disperse(r * N * saturation(N, sigma), seeds)
defaults:
  space: {extent: [-100, 100], dx: 0.1, boundary: absorbing}
  initial: {N: {shape: block, value: 0.7, width: 1}}
  steps: 100
  metrics: {wave_speed: {}}

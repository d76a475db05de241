# After Neubert and Caswell (2000), "Demography and dispersal: calculation and sensitivity analysis
# of invasion speed for structured populations". The elasticities say which rate to cut to slow it.
model:
  name: staged_invader
  about: Which part of a life cycle drives a front
  classes: {stage: [seed, rosette, adult]}
  state: {N: {over: stage, about: plants}}
  params:
    T:
      over: [stage, stage]
      default: [[0.2, 0, 0], [0.1, 0.5, 0], [0, 0.3, 0.8]]   # a row is the stage that they go to
      about: yearly chance
    F: {over: [stage, stage], default: {seed: {adult: 20}}, about: yearly fertility}
  dispersal:
    seeds: {kernel: laplace, scale: 1}
  next:
    N: T @ N + disperse(F @ N, seeds) * exp(-sum(N))
space: {extent: [-200, 200], dx: 0.2}
initial: {N: {adult: {shape: block, value: 1, width: 2}}}
steps: 200
record: {every: 10}
metrics: {wave_speed: {}, linear_speed: {}, growth_rate: {}, sensitivity: {of: linear_speed}}

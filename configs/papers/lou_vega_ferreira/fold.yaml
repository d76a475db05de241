# Figure 2: the largest sigma with a positive equilibrium, against gamma = mu / r.
model: ide_allee
space: none
steps: 0
define: {gamma: 0.15}
params: {r: 1, mu: gamma}
metrics:
  bifurcations: {vary: sigma, range: [0.001, 5], slices: 4}
sweep:
  gamma: {from: 0.05, to: 0.9, num: 35}

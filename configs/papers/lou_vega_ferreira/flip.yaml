# Figure 5: the upper equilibrium is stable between the flip and the fold.
model: ide_allee
space: none
steps: 0
metrics:
  bifurcations: {vary: sigma, range: [0.001, 5], slices: 4, max_period: 1}
sweep:
  mu: [0.3, 0.6, 0.9]
  r: {from: 2, to: 6, num: 17}

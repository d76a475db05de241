# Figure 3, and the local column of Table 2.
model: ide_allee
space: none
steps: 0
metrics:
  bifurcations: {vary: sigma, range: [0.001, 3], max_period: 1}
sweep:
  r: [2, 3, 4]

# Figure 4: the density at the fold, against sigma.
model: ide_allee
space: none
steps: 0
params: {r: 1}
metrics:
  bifurcations: {vary: mu, range: [0.01, 1], slices: 4}
sweep:
  sigma: {from: 0.005, to: 3, num: 30, log: true}

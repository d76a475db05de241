# Figures 10 and 11.
model: ide_allee
space: {extent: [-300, 300]}
sweep:
  sigma: {from: 0.2, to: 1, num: 17}
  p: {from: 0, to: 0.1, num: 11}

# Figure 9. Where the population dies out or diverges there is no speed.
model: ide_allee
space: {extent: [-300, 300]}
sweep:
  r: [2, 3, 4]
  sigma: {from: 0.2, to: 2.3, num: 43}

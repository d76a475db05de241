# Figure 7. The paper does not list its values of sigma.
model: ide_allee
space: {extent: [-200, 200]}
record: {tail: 101}
sweep:
  sigma: [0.2, 0.35, 0.5, 0.8]

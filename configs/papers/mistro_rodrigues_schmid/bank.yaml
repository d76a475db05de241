# Figure 3.
model: ide_seed_bank
sweep:
  A: [6, 10, 15, 19]
  B: {from: 0, to: 1, num: 201}

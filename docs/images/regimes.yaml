model: ide_seed_bank
space: none
steps: 4000
sweep:
  A: {from: 0.5, to: 25, num: 300}
  B: {from: 0, to: 1, num: 200}

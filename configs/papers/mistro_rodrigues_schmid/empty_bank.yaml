# The 3-cycle coexists with the equilibrium, so where it sets in depends on the start.
model: ide_seed_bank
history: {U: 0}
sweep:
  A: [10, 15]
  B: {from: 0.7, to: 1, num: 31}

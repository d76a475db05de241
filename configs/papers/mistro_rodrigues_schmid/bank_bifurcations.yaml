# Where the uniform equilibrium of Figure 3 gains and loses its stability.
model: ide_seed_bank
metrics:
  bifurcations: {vary: B, range: [0, 1.5], max_period: 1}
sweep:
  A: [6, 10, 15, 19]

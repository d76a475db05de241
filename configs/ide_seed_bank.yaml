# Annual plants with a two-year seed bank (Mistro, Rodrigues and Schmid), from field parameters.
model: ide_seed_bank
define:
  gamma: 50    # seeds from each plant
  sigma: 0.8   # share of seeds that survive a winter
  alpha: 0.5   # share of one-year-old seeds that germinate
  beta: 0.6    # share of two-year-old seeds that germinate
  a: 0.75      # plants from each germinating seed, without crowding
params:
  A: a * alpha * sigma * gamma
  B: beta * sigma * (1 - alpha) / alpha
metrics:
  bifurcations: {vary: beta, range: [0, 1]}
sweep:   # `popsim sweep` reports where the period changes, which finds the 3-cycle too
  define.beta: {from: 0, to: 1, num: 41}

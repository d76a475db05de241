# Equation 2.5: A and B from quantities that can be measured. The values are an example.
model: ide_seed_bank
define:
  a: 1          # adults from a germinating seed, without crowding
  gamma: 25     # seeds from a plant
  sigma: 0.8    # share of seeds that survive a winter
  alpha: 0.5    # share of one-year seeds that germinate
  beta: 0.6     # share of two-year seeds that germinate
params:
  A: a * alpha * sigma * gamma
  B: beta * sigma * (1 - alpha) / alpha

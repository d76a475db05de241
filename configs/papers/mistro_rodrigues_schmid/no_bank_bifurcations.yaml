# The period doublings of Figure 1, and the kernel of Figure 2.
model: ide_seed_bank
params: {B: 0}
metrics:
  bifurcations: {vary: A, range: [1.1, 25], max_period: 4}

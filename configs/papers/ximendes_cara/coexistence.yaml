# Section 5.2.2: where the coexistence equilibrium is stable, under both orders of events.
model: cml_predator_prey
space: none
metrics:
  equilibria: {}
  bifurcations: {vary: beta, range: [0.5, 3], max_period: 1}
sweep:
  sequential: [0, 1]

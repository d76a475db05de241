# The first exercise: the equilibria, and the slope of the growth curve at each.
model: ode_allee
metrics:
  equilibria: {}
  bifurcations: {vary: a, range: [1, 150]}

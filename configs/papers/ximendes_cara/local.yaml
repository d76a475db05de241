# Section 3.3: the equilibrium 1 is stable while r < 2 / (1 - alpha).
model: cml_allee
space: none
metrics:
  bifurcations: {vary: r, range: [0.5, 4]}

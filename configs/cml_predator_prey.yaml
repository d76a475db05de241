# Predators chase prey across a lattice (Ximendes and Cara).
model: cml_predator_prey
params:
  r: 3
  beta: 3         # the more efficient the predator, the wilder the waves
  sequential: 0   # 1 is the form that probably made the paper's figures
floor: 0          # try 1e-12 with r: 1.3, beta: 1.5, where predators otherwise return from 3e-30
metrics:
  equilibria: {}
  bifurcations: {vary: beta, range: [0.5, 3]}

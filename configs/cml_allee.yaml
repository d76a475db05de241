# One species spreads over a lattice from its centre (Ximendes and Cara). At this growth rate the
# patches end up alternating between two densities.
model: cml_allee
params:
  r: 2.3   # 0.9 dies out, 1.1 fills the lattice evenly, and 3.9 is chaotic
steps: 1000
record:
  every: 10
  probes: [[27, 27]]   # follow the centre at every step
metrics:
  bifurcations: {vary: r, range: [0.5, 2.5]}   # where a single patch starts to alternate

# Section 4.1.2: an equilibrium for 1 < r < 2, cycles for 2 < r < 3, chaos above.
model: cml_allee
steps: 3000
sweep:
  r: {from: 0.8, to: 4, num: 161}

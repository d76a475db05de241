# The paper gives no length and no boundary. With edges that lose seeds, the length sets the period.
model: ide_seed_bank
define: {length: 20}
params: {A: 15, B: 0}
space: {extent: [-length / 2, length / 2], boundary: absorbing}
steps: 5000
sweep:
  length: [20, 40]

# The second exercise: ever larger losses from a population at its carrying capacity.
model: ode_allee
define: {loss: 20}
initial: {N: 100}
events:
  - {at: 20, add: {N: -loss}}
steps: 150
record: {tail: 151}
sweep:
  loss: [20, 60, 79, 81, 90]

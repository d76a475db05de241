# Resilience (EcoVirtual): a population at its carrying capacity loses a pulse of individuals.
model: ode_allee
define:
  pulse: 70
initial: {N: 100}
events:
  - {at: 20, add: {N: -pulse}}
steps: 300
metrics:
  equilibria: {}
  threshold: {vary: pulse, range: [0, 99], tol: 0.001}   # the largest pulse survived: K - a

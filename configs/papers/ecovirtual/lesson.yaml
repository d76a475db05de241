# EcoVirtual, "Efeito Allee e estados alternativos". For `popsim explore`: move the tangent along
# the growth curve, disturb the population at a chosen time, and raise `a` until it collapses.
model: ode_allee
initial: {N: 100}
events:
  - {at: 20, add: {N: -20}}
steps: 100

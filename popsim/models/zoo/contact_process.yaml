# After Harris (1974), "Contact interactions on a lattice".
# The contact process: sites die at rate d, and each neighbour colonises at rate h. On an endless
# lattice it lasts above h / d = 0.4122; this finds the ratio at which half of the runs last.
model:
  name: contact_process
  about: Births into neighbouring sites, and a critical birth rate
  states: [empty, occupied]
  params:
    h: {default: 0.05, min: 0, max: 1, about: chance that a neighbour fills an empty site}
    d: {default: 0.1, min: 0, max: 1, about: chance of death}
  rules:
    - {from: occupied, to: empty, chance: d}
    - {from: empty, to: neighbour, chance: h}
define: {ratio: 0.45}
params: {d: 0.05, h: ratio * d}   # small chances, since a step stands for continuous time
space: {shape: [32, 32], boundary: periodic}
initial: {occupied: 0.5}
steps: 10000
record: {every: 500}
metrics:
  threshold: {vary: ratio, range: [0.36, 0.48], tol: 0.004, replicates: 10}

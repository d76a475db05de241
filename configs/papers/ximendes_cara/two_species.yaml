# Figures 10 to 19, with the printed equations (sequential 0), and with predators that feed on the
# new generation of prey (sequential 1).
model: cml_predator_prey
steps: 3000
record: {tail: 3001, probes: [[27, 27]]}
sweep:
  sequential: [0, 1]
  points:
    - {r: 1.3, beta: 1.5}
    - {r: 4.5, beta: 1.5}
    - {r: 3, beta: 3}
    - {r: 3, beta: 2}
    - {r: 3, beta: 2.5}

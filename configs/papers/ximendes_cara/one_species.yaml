# Figures 3 to 9. The paper's central site, (28, 28), is [27, 27] when counted from 0.
model: cml_allee
steps: 3000
record: {tail: 3001, probes: [[27, 27]]}
sweep:
  r: [0.9, 1.1, 2.3, 3.9]

# Section 4.1.2: "every r < 1 dies out".
model: cml_allee
steps: 3000
record: {fields: false}
metrics:
  threshold: {vary: r, range: [0.8, 1.1], tol: 0.00002}

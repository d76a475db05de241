model: cml_predator_prey
params: {r: 2, beta: 2.2}
space: {shape: [201, 201]}
initial: {N: 0.2 + x / 400, P: y / 200}
steps: 600

# Figure 1, a sketch. A threshold of 0.3 is large enough to be seen.
model: cml_allee
space: none
params: {r: 2, alpha: 0.3}
initial: {N: 0.35}

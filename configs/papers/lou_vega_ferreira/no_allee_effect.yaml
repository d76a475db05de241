# Figure 8: without an Allee effect the front never stops speeding up.
model: ide_allee
params: {sigma: 0}
space: {extent: [-1000, 1000]}
steps: 15

# Figure 1: the Gaussian kernel (p 0) and the fat-tailed one (p 1).
model: ide_allee
steps: 0
metrics: {wave_speed: false}
sweep:
  p: [0, 1]

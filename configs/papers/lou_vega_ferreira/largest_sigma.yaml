# The spatial column of Table 2.
model: ide_allee
params: {sigma: 1}
metrics:
  wave_speed: false
  threshold: {vary: sigma, range: [0.85, 3], tol: 0.0005}
sweep:
  r: [2, 3, 4]

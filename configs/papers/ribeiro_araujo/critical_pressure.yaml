# Figures 8 and 10: the i_y at which the mean field loses the native.
model: mean_field_competition
params: {i_y: 0.05}
metrics:
  bifurcations: {vary: i_y, range: [0.01, 0.99]}
sweep:
  d_x: [0.2, 0.1]

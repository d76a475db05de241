# Figures 3 to 5, c and d: equal species, a fitter invader, and a fitter native.
model: ca_competition
define: {d: 0.2}
params: {d_x: d, d_y: d}
replicates: 10
sweep:
  points:
    - {h_x: 0.2, h_y: 0.2}
    - {h_x: 0.1, h_y: 0.2}
    - {h_x: 0.2, h_y: 0.1}
  d: {from: 0, to: 1, num: 21}

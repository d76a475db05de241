# Figures 3 to 5, a and b: equal species, a fitter invader, and a fitter native.
model: ca_competition
define: {h: 0.2}
params: {h_x: h, h_y: h}
replicates: 10
sweep:
  points:
    - {d_x: 0.2, d_y: 0.2}
    - {d_x: 0.2, d_y: 0.1}
    - {d_x: 0.1, d_y: 0.2}
  h: {from: 0, to: 1, num: 21}

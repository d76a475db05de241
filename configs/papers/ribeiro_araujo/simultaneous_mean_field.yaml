# The appendix: both species are there from the start, and so is the pressure of propagules.
model: mean_field_competition
define: {h: 0.2}
params: {h_x: h, h_y: h}
sweep:
  points:
    - {h: 0.2, d_x: 0.2, d_y: 0.2}     # (i) equal species: Figures 8 and 16
    - {h: 0.2, d_x: 0.2, d_y: 0.1}     # (ii) a fitter invader: Figure 9
    - {h: 0.2, d_x: 0.1, d_y: 0.2}     # (iii) a fitter native: Figure 10
    - {h: 0.01, d_x: 0.2, d_y: 0.2}    # (iv) little colonisation: Figures 11 and 15
    - {h: 0.1, d_x: 0.1, d_y: 0.1}     # Figures 13 and 14
  i_y: {from: 0, to: 1, num: 21}

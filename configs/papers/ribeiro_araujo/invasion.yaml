# Figure 12. The paper does not give its i_y.
model: ca_competition
params: {i_y: 0.38, invasion_start: 60}
initial: {native: 0.3, invader: 0}
steps: 1000
record: {fields: false}

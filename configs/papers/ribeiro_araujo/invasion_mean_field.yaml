# Figure 12, with the invasion at the same step as in the automaton.
model: mean_field_competition
params: {i_y: 0.38, invasion_start: 60}
initial: {native: 0.3, invader: 0}
steps: 1000

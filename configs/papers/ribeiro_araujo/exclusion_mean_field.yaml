# Figure 7: in the mean field, equal species coexist for ever.
model: mean_field_competition
steps: 40000

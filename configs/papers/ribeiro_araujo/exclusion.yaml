# Figure 7: two equal species drift until one is lost.
model: ca_competition
steps: 40000
record: {fields: false}

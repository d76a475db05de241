# Figure 6: equal species sort themselves into patches.
model: ca_competition
metrics: {clustering: {}}

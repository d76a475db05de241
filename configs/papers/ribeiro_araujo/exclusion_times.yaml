# Figure 7 is one run. These show how much its outcome is a matter of chance.
model: ca_competition
steps: 50000
replicates: 20

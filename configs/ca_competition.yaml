# An invader starts to arrive once the native has settled (Ribeiro and Araujo).
model: ca_competition
params:
  i_y: 0.05            # chance of an arrival at an empty site
  invasion_start: 60
initial: {native: 0.3, invader: 0}
steps: 120
seed: 0                # or `random`
metrics:
  clustering: {}
replicates: 50         # `popsim sweep` gives their mean and its standard error

# The last exercise: the threshold rises slowly, and passes K at time 400. A population exactly at
# K would stay there even then, so one individual is taken away.
model: ode_allee
params: {a: 20 + t / 5}
initial: {N: 100}
events:
  - {at: 400, add: {N: -1}}
steps: 800

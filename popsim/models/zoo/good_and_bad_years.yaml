# After Tuljapurkar (1990), "Population Dynamics in Variable Environments".
# One year in five is dry. The mean matrix would grow by 9% a year, but the population declines.
model:
  name: good_and_bad_years
  about: The stochastic growth rate of a life cycle
  classes: {stage: [juvenile, adult]}
  state: {N: {over: stage}}
  params:
    wet: {over: [stage, stage], default: [[0, 1.5], [0.5, 0.7]], about: in a wet year}
    dry: {over: [stage, stage], default: [[0, 0.1], [0.1, 0.3]], about: in a dry year}
    drought: {default: 0.2, min: 0, max: 1, about: chance of a dry year}
  next:
    N: where(shared(binomial(1, drought)), dry, wet) @ N
initial: {N: [50, 50]}
metrics: [growth_rate]

# After Melbourne and Hastings (2008), "Extinction risk depends strongly on factors contributing to
# stochasticity".
# Whole individuals in good and bad years. `popsim sweep` gives the share of replicates that
# persist at each level of variation.
model:
  name: extinction_risk
  about: Whole individuals in good and bad years
  state: {N: individuals}
  params:
    r: {default: 0.3, about: growth rate at low density}
    K: {default: 40, about: carrying capacity}
    variation: {default: 0.3, min: 0, about: standard deviation of the yearly growth rate}
  let:
    weather: shared(normal(0, variation))   # one draw a year for the whole habitat
  next:
    N: poisson(N * exp(r * (1 - N / K) + weather))
initial: {N: 20}
steps: 100
sweep:
  params.variation: [0, 0.3, 0.6, 0.9]
replicates: 500

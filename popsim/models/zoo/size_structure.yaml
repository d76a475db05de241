# After Easterling, Ellner and Dixon (2000), "Size-specific sensitivity: applying a new structured
# population model". An integral projection model, in which crowding kills recruits.
model:
  name: size_structure
  about: Survival, growth and offspring that depend on size
  classes: {size: {from: -1, to: 9, cells: 100}}
  state: {N: {over: size, about: plants by log size}}
  params: {gain: 1.2, slope: 0.75, spread: 0.5, fertility: 0.5, crowding: 0.01}
  let:
    survival: logistic(size - 1.5)
    growth: normal_density(size, gain + slope * from(size), spread)
    recruits: sum(fertility * logistic(2 * (size - 4)) * size * N) * exp(-crowding * sum(N))
  next:
    N: (from(survival) * growth) @ N + recruits * normal_density(size, 1, 0.4)
initial: {N: "5 * normal_density(size, 1, 0.4)"}
steps: 200
metrics: {growth_rate: {}, equilibria: {}, sensitivity: {of: growth_rate}}

# After Easterling, Ellner and Dixon (2000), "Size-specific sensitivity: applying a new structured
# population model". An integral projection model, in which crowding kills recruits.
model:
  name: size_structure
  about: Survival, growth and offspring that depend on size
  classes: {size: {from: -1, to: 9, cells: 100}}
  state: {N: {over: size, about: plants by log size}}
  params:
    gain: {default: 1.2, about: mean next size of a plant of size 0}
    slope: {default: 0.75, about: share of its size that a plant keeps}
    spread: {default: 0.5, about: standard deviation of growth}
    fertility: {default: 0.5, about: recruits for each unit of size}
    crowding: {default: 0.01, about: effect of each plant on recruitment}
  let:
    survival: logistic(size - 1.5)
    growth: normal_density(size, gain + slope * from(size), spread)
    recruits: sum(fertility * logistic(2 * (size - 4)) * size * N) * exp(-crowding * sum(N))
  next:
    N: (from(survival) * growth) @ N + recruits * normal_density(size, 1, 0.4)
initial: {N: "5 * normal_density(size, 1, 0.4)"}
steps: 200
metrics: {growth_rate: {}, equilibria: {}, sensitivity: {of: growth_rate}}

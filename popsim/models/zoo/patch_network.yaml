# After Hanski and Ovaskainen (2000), "The metapopulation capacity of a fragmented landscape".
# The network holds a species while e / c is below the leading eigenvalue of its links.
model:
  name: patch_network
  about: A metapopulation on patches of known size and place
  classes: {patch: {file: patches.csv}}
  state: {p: {over: patch, max: 1, about: chance of being occupied}}
  params:
    c: {default: 0.1, about: rate of colonisation}
    e: {default: 0.3, about: rate of extinction in a patch of area 1}
    reach: {default: 1.5, about: distance scale of dispersal}
  let:
    distance: hypot(patch.east - from(patch.east), patch.north - from(patch.north))
    links: from(patch.area) * exp(-distance / reach) * (patch != from(patch))
  rate:
    p: c * (links @ p) * (1 - p) - e / patch.area * p
initial: {p: {heath: 1}}
steps: 200
metrics: {growth_rate: {}, threshold: {vary: e, range: [0.1, 5], test: growth_rate > 0}}

# After Hastings and Powell (1991), "Chaos in a three-species food chain".
# As the grazers' appetite saturates sooner, the chain cycles, doubles its period and turns
# chaotic. `popsim sweep` and `popsim plot` show that cascade, in the local maxima.
model:
  name: food_chain
  about: Cycles and chaos among plants, grazers and predators
  state: {X: plants, Y: grazers, Z: predators}
  params:
    b: {default: 3, min: 0, about: saturation of grazing}
  let:
    grazed: 5 * X * Y / (1 + b * X)
    hunted: 0.1 * Y * Z / (1 + 2 * Y)
  rate:
    X: X * (1 - X) - grazed
    Y: grazed - hunted - 0.4 * Y
    Z: hunted - 0.01 * Z
initial: {X: 0.8, Y: 0.2, Z: 9}
dt: 2
steps: 5000
sweep:
  b: {from: 2, to: 3.2, num: 300}

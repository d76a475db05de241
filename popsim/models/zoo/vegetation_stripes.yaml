# After Klausmeier (1999), "Regular and irregular patterns in semiarid vegetation".
# Water runs down a hill, and plants help it to soak in. As rain fails, an even cover gives way to
# stripes that creep uphill; `bifurcations` gives that rainfall, and the stripes' wavelength.
model:
  name: vegetation_stripes
  about: Stripes of plants on a dry hillside
  state: {N: plants, W: water}
  params:
    rain: {default: 2, min: 0, about: rainfall}
    loss: {default: 0.45, min: 0, about: death rate of plants}
    runoff: {default: 20, min: 0, about: sites that water runs in a unit of time}
  dispersal:
    seeds: {kernel: neighbours, fraction: 1}
    downhill: {kernel: tophat, radius: 0.5, shift: -1}
  rate:
    N: W * N^2 - loss * N + 0.5 * (disperse(N, seeds) - N)
    W: rain - W - W * N^2 + runoff * (disperse(W, downhill) - W)
space: {shape: [60], boundary: periodic}
params: {rain: 1.2}
initial:
  N: 2 + 0.2 * cos(2 * pi * 5 * x / 60)
  W: 0.2
dt: 2
steps: 20
metrics:
  bifurcations: {vary: rain, range: [0.5, 3], spatial: true}

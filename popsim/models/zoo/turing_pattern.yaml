# After Schnakenberg (1979), "Simple chemical reaction systems with limit cycle behaviour".
# U makes more of itself from V. The even state is stable without diffusion, and gives way to a
# Turing pattern once V diffuses 8.57 times as fast as U. `bifurcations` gives that ratio and the
# wavelength, 10.7. A warning says that the pattern itself is not followed.
model:
  name: turing_pattern
  about: A pattern that diffusion makes
  state: {U: activator, V: substrate}
  params:
    ratio: {default: 12, min: 0, about: the substrate's diffusion over the activator's}
  rate:
    U: 0.1 - U + U^2 * V + diffuse(U, 1)
    V: 0.9 - U^2 * V + diffuse(V, ratio)
space: {extent: [0, 32], dx: 0.25, boundary: reflecting}
initial:
  U: 1 + 0.05 * cos(2 * pi * 3 * x / 32)
  V: 0.9
steps: 200
metrics:
  bifurcations: {vary: ratio, range: [2, 20], spatial: true}

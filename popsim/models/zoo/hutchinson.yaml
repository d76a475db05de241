# After Hutchinson (1948), "Circular causal systems in ecology".
# Crowding acts after a delay. The equilibrium gives way to a cycle where r tau = pi / 2, and that
# cycle's period starts at four delays.
model:
  name: hutchinson
  about: Logistic growth with a delay, in continuous time
  state: [N]
  params:
    r: {default: 0.5, min: 0, about: growth rate at low density}
    tau: {default: 4, above: 0, about: delay}
  rate:
    N: r * N * (1 - lag(N, tau))
initial: {N: 0.5}
steps: 300
metrics:
  equilibria: {}
  bifurcations: {vary: tau, range: [1, 6]}

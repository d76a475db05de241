# After Hethcote (1976), "Qualitative analyses of communicable disease models".
# Births make up for deaths, so S + I + R stays as it starts, and is analysed at that total. The
# infection is endemic once beta exceeds recovery plus death.
model:
  name: endemic_infection
  about: An SIR epidemic in a population of constant size
  state: {S: susceptible, I: infectious, R: recovered}
  params:
    beta: {default: 0.9, min: 0, about: rate of infectious contacts}
    recovery: {default: 0.2, min: 0, about: rate of recovery}
    death: {default: 0.1, min: 0, about: rate of deaths and of births}
  let:
    infections: beta * S * I
  rate:
    S: death * (I + R) - infections
    I: infections - (recovery + death) * I
    R: recovery * I - death * R
initial: {S: 0.99, I: 0.01, R: 0}
dt: 3
steps: 80
metrics:
  equilibria: {}
  bifurcations: {vary: beta, range: [0.1, 1.5]}

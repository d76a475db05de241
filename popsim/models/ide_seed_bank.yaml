# Mistro, Rodrigues and Schmid, "Dispersão de Plantas Anuais com Bancos de Sementes"
name: ide_seed_bank
about: Annual plants with a two-year seed bank
state:
  U: adult plant density
params:
  A: {default: 10, min: 0, about: growth factor through first-year seeds}
  B: {default: 0.5, min: 0, about: second-year germination relative to first-year}
dispersal:
  seeds: {kernel: laplace, scale: 1}
let:
  S: A * disperse(U + B * lag(U, 1), seeds)
next:
  U: S * exp(-S)
defaults:
  space: {extent: [-10, 10], dx: 0.1, boundary: periodic}
  initial: {U: 0.25}
  steps: 1100

# Ribeiro and Araujo, "Modelagem Comparativa de Competição e Invasão Ecológica"
name: ca_competition
about: A native and an invader compete for sites, one random site at a time
states: [empty, native, invader]
params:
  h_x: {default: 0.2, min: 0, max: 1, about: chance that a native takes an empty site next to it}
  h_y: {default: 0.2, min: 0, max: 1, about: chance that an invader takes an empty site next to it}
  d_x: {default: 0.2, min: 0, max: 1, about: chance that a native dies}
  d_y: {default: 0.2, min: 0, max: 1, about: chance that an invader dies}
  i_y: {default: 0, min: 0, max: 1, about: chance that an invader arrives at an empty site}
  invasion_start: {default: 0, min: 0, about: step from which invaders arrive}
rules:
  - {from: native, to: empty, chance: d_x}
  - {from: invader, to: empty, chance: d_y}
  - {from: empty, to: neighbour, chance: {native: h_x, invader: h_y}}
  - {from: empty, to: invader, chance: "where(t >= invasion_start, i_y, 0)"}
defaults:
  space: {shape: [60, 60], boundary: periodic}
  initial: {native: 0.3, invader: 0.3}
  steps: 60

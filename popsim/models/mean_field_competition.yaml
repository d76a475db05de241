# Ribeiro and Araujo, "Modelagem Comparativa de Competição e Invasão Ecológica"
name: mean_field_competition
about: A native and an invader compete for sites that are well mixed
state:
  native: {about: share of sites that the native holds, max: 1}
  invader: {about: share of sites that the invader holds, max: 1}
params:
  h_x: {default: 0.2, min: 0, max: 1, about: chance that a native takes an empty site next to it}
  h_y: {default: 0.2, min: 0, max: 1, about: chance that an invader takes an empty site next to it}
  d_x: {default: 0.2, min: 0, max: 1, about: chance that a native dies}
  d_y: {default: 0.2, min: 0, max: 1, about: chance that an invader dies}
  i_y: {default: 0, min: 0, max: 1, about: chance that an invader arrives at an empty site}
  invasion_start: {default: 0, min: 0, about: step from which invaders arrive}
let:
  empty: 1 - native - invader
  new_native: (1 - d_x) * native + empty * (1 - (1 - h_x * native)^4)
  bred: (1 - d_y) * invader + empty * (1 - (1 - h_y * invader)^4)
next:
  native: new_native
  invader: bred + (1 - new_native - bred) * where(t >= invasion_start, i_y, 0)
checks:
  occupied: {value: native + invader, max: 1, about: both species can take the same empty site}
defaults:
  space: none
  initial: {native: 0.3, invader: 0.3}
  steps: 2000

# The invasion experiment of Lou Vega and Ferreira Jr.: a plant that needs pollen from its
# neighbours spreads from one small patch. `make run` runs this file.
model: ide_allee
params:
  r: 2          # seedlings from each plant when pollen is plentiful
  sigma: 0.35   # strength of the Allee effect; 0 removes it, and the front then accelerates
  p: 0.05       # share of seeds that travel far
metrics:
  wave_speed: {level: 0.01}                                # the density that marks the front
  bifurcations: {vary: params.sigma, range: [0.01, 1.5]}   # past the fold, nothing persists

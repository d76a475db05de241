# Growth after Beverton and Holt (1957), "On the dynamics of exploited fish populations".
# An invasion across a made-up landscape. Its raster gives the grid and each cell's growth factor.
# A river of no-data cells runs from north to south, too wide to cross except at one bridge.
model:
  name: raster_barrier
  about: An invasion across a raster with a river
  state: [N]
  params:
    R: {default: 2, about: growth factor at low density}
  dispersal:
    young: {kernel: tophat, radius: 700}   # metres, like the raster
  next:
    N: disperse(R * N / (1 + N), young)
params:
  R: {file: landscape.asc}
initial:
  N: {shape: point, value: 1, at: {x: 500550, y: 7000350}}
steps: 40
record: {arrival_time: true}

# The automaton's well-mixed counterpart (Ribeiro and Araujo): how many arrivals does it take to
# remove a native that lives twice as long as the invader?
model: mean_field_competition
params:
  d_x: 0.1
  i_y: 0.2
metrics:
  bifurcations: {vary: i_y, range: [0.01, 1]}   # where the native can no longer grow when rare
  threshold:                                    # where it is below 1% after these 2,000 steps
    {vary: i_y, range: [0.01, 1], test: final_mean_native > 0.01}

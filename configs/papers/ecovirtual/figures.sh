# EcoVirtual, "Efeito Allee e estados alternativos". Read by ../reproduce.sh.
# These are stills of its exercises. `popsim explore lesson.yaml` has the sliders.
for name in equilibria collapse; do compute run $name; done
for name in pulses resilience; do compute sweep $name; done

draw growth equilibria.h5 --tangent 20
draw branches equilibria.h5
draw pulses pulses.h5 --kind series
draw resilience resilience.h5
draw collapse collapse.h5
draw collapse_growth collapse.h5 --kind growth --times 0,200,400,600

# Ribeiro and Araujo, "Modelagem Comparativa de Competição e Invasão Ecológica".
# Read by ../reproduce.sh. Figures 1 and 2 are diagrams.
for name in birth_rate death_rate late simultaneous; do
    compute sweep $name
    compute sweep ${name}_mean_field
done
for name in clusters exclusion exclusion_mean_field invasion invasion_mean_field; do
    compute run $name
done
for name in critical_pressure exclusion_times; do compute sweep $name; done

# `compare FIGURE NAME [OPTION...]`: the automaton beside the mean field.
compare() {
    draw "figure_$1" "$2.h5" "$2_mean_field.h5" --label automaton --label "mean field" "${@:3}"
}

# The scenarios are the sweeps' points, counted from 0.
for scenario in 0 1 2; do
    compare 0$((scenario + 3))ab birth_rate --at point=$scenario
    compare 0$((scenario + 3))cd death_rate --at point=$scenario
done
draw figure_06 clusters.h5
compare 07 exclusion
compare 08 late --at point=0
compare 09 late --at point=1
compare 10 late --at point=2
compare 11 late --at point=3
compare 12 invasion

timing=(--label late --label simultaneous)
draw figure_13 late.h5 simultaneous.h5 "${timing[@]}" --at point=4
draw figure_14 late_mean_field.h5 simultaneous_mean_field.h5 "${timing[@]}" --at point=4
timing+=(--label "mean field")
draw figure_15 late.h5 simultaneous.h5 late_mean_field.h5 "${timing[@]}" --at point=3
draw figure_16 late.h5 simultaneous.h5 late_mean_field.h5 "${timing[@]}" --at point=0

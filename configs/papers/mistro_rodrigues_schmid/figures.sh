# Mistro, Rodrigues and Schmid, "Dispersão de Plantas Anuais com Bancos de Sementes".
# Read by ../reproduce.sh.
for name in no_bank bank bank_bifurcations bounded empty_bank; do compute sweep $name; done
for name in no_bank_bifurcations field_parameters; do compute run $name; done

draw figure_1 no_bank.h5 no_bank_bifurcations.h5 --kind orbit
draw figure_2 no_bank_bifurcations.h5 --kind kernel
draw figure_3 bank.h5 bank_bifurcations.h5 --kind orbit

# Lou Vega and Ferreira Jr., "Dispersão de longo alcance e Efeito Allee". Read by ../reproduce.sh.
for name in kernels fold branches fold_density flip fronts largest_sigma speed_by_p; do
    compute sweep $name
done
compute run wave
compute run no_allee_effect
# At high r and low sigma the model diverges, so this sweep exits with 1. Figure 9 marks the points.
rm -f speed_by_r.h5
compute sweep speed_by_r || [ -f speed_by_r.h5 ]

draw figure_01 kernels.h5 --kind kernel
draw figure_02 fold.h5 --kind boundaries
draw figure_03 branches.h5 --kind branches --at r=2
draw figure_04 fold_density.h5 --kind boundaries --variable N
draw figure_05 flip.h5 --kind boundaries --x r
draw figure_06 wave.h5
draw figure_07a fronts.h5 --kind front
draw figure_07b fronts.h5 --kind front --between 0:20
draw figure_08 no_allee_effect.h5 --kind front
draw figure_09 speed_by_r.h5
draw figure_10 speed_by_p.h5 --x p --at sigma=0.2,0.5,0.8
draw figure_11 speed_by_p.h5 --x sigma --at p=0,0.05,0.1
cp branches.csv table_2_local.csv
cp largest_sigma.csv table_2_spatial.csv

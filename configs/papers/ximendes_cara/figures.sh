# Ximendes and Cara, "Modelos Matemáticos Discretos para Dinâmica Populacional com Efeito Allee e
# Dispersão". Read by ../reproduce.sh. Figure 2 is a diagram.
for name in one_species two_species; do
    compute sweep $name
    popsim sweep "$specs/$name.yaml" -o ${name}_maps.h5 --force >/dev/null \
        --set steps=100 --set 'record={fields: true, every: 10}'
done
for name in growth local smallest_r; do compute run $name; done
for name in regimes coexistence; do compute sweep $name; done

draw figure_01 growth.h5 --kind cobweb
while read -r r maps series; do
    [ "$maps" = - ] || draw "figure_$maps" one_species_maps.h5 --at "r=$r" --times 10,30,50,70,80,90
    draw "figure_$series" one_species.h5 --at "r=$r" --between 0:300
done <<CASES
1.1 03 04
2.3 05 06
3.9 07 08
0.9 - 09
CASES
while read -r r beta maps series; do
    point=(--at "r=$r" --at "beta=$beta")
    draw "figure_$maps" two_species_maps.h5 "${point[@]}" --times 10,70,100
    draw "figure_$series" two_species.h5 "${point[@]}" --at sequential=0 --between 0:300
    draw "figure_${series}_sequential" two_species.h5 "${point[@]}" --at sequential=1 --between 0:300
done <<CASES
1.3 1.5 10 11
4.5 1.5 12 13
3 3 14 15
3 2 16 17
3 2.5 18 19
CASES
draw regimes regimes.h5 local.h5 --kind orbit
draw coexistence coexistence.h5 --kind branches

# Figure 1: the last hundred of 1,100 steps, without a seed bank. The paper's solutions are uniform,
# and those follow the local map. In space, round-off breaks up the chaotic ones.
model: ide_seed_bank
params: {B: 0}
space: none
sweep:
  A: {from: 1, to: 25, num: 2401}

"""Writes the simulated counts of ../counts.md to the current folder."""

import numpy as np

GROWTH, CAPACITY, SCALE, CLUMPING = 2.0, 30, 5.0, 8  # the scale is in metres

generator = np.random.default_rng(1)
x = np.arange(-299.5, 300)
kernel = np.exp(-np.abs(np.arange(-150, 151)) / SCALE)
density = 10.0 * (np.abs(x) < 2)
with open("survey.csv", "w") as table:
    print("year,metres,plants", file=table)
    for year in range(2011, 2026):
        seedlings = GROWTH * density / (1 + (GROWTH - 1) * density / CAPACITY)
        density = np.convolve(seedlings, kernel / kernel.sum(), "same")
        for cell in range(300, 500, 4) if year % 5 == 0 else ():
            plants = generator.poisson(density[cell] * generator.gamma(CLUMPING, 1 / CLUMPING))
            print(year, x[cell], "NA" if generator.random() < 0.03 else plants, sep=",", file=table)

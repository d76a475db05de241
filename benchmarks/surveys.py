"""Simulated surveys of an invasion. The truth is worked out in NumPy, without popsim."""

import functools

import numpy as np
from scipy import optimize, stats

GROWTH, CAPACITY, SCALE = 2.0, 30.0, 1.0
DX, CELLS, YEARS = 0.1, 2000, (5, 10, 15, 20, 25, 30)
INVASION = {
    "model": {
        "state": ["N"],
        "params": {"R": 1.5, "K": 10},
        "dispersal": {"seeds": {"kernel": "laplace", "scale": 2}},
        "next": {"N": "disperse(R * N / (1 + (R - 1) * N / K), seeds)"},
    },
    "space": {"extent": [-100, 100], "dx": DX},
    "initial": {"N": {"shape": "block", "width": 2, "value": 10}},
    "metrics": ["linear_speed"],
    "fit": {
        "observe": {"count": "poisson(N)"},
        "estimate": {"R": [1, 10], "K": [1, 1000], "dispersal.seeds.scale": [0.1, 10]},
    },
}


def true_speed() -> float:
    def speed(s: float) -> float:
        return np.log(GROWTH / (1 - (SCALE * s) ** 2)) / s

    return optimize.minimize_scalar(speed, bounds=(0.01, 0.99 / SCALE)).fun


@functools.cache
def _densities() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In a quadrat every 2 units along one transect, in each of the YEARS."""
    x = (np.arange(CELLS) + 0.5 - CELLS / 2) * DX
    weights = np.diff(stats.laplace.cdf((np.arange(-300, 302) - 0.5) * DX, scale=SCALE))
    years = [10.0 * (abs(x) < 1)]
    for _ in range(YEARS[-1]):
        young = GROWTH * years[-1] / (1 + (GROWTH - 1) * years[-1] / CAPACITY)
        years.append(np.convolve(young, weights, "same"))
    t, cell = (each.ravel() for each in np.meshgrid(YEARS, np.arange(1000, 1800, 20)))
    return t, x[cell], np.array(years)[t, cell]


def survey(seed: int) -> dict[str, np.ndarray]:
    t, x, densities = _densities()
    return {"t": t, "x": x, "count": np.random.default_rng(seed).poisson(densities)}

"""A short script for each discrete-time model of the zoo, under the model's name.

Each gives the final mean of the first variable, and follows the front if the spec does. A pulled
front would grow from an FFT's round-off, so those use direct sums or recursions.
"""

import numpy as np
from scipy import ndimage, signal

from benchmarks.baselines import in_numba
from benchmarks.baselines.convolution import (
    by_recursions,
    by_rfft,
    exp_power_weights,
    gaussian_weights,
)
from popsim.models.library import ZOO


def centres(low, high, dx):
    return low + (np.arange(round((high - low) / dx)) + 0.5) * dx


def invade(n, steps, step):
    fronts = []
    for t in range(steps):
        n = step(n, t)
        fronts.append((n > 0.01).argmax())
    return n.mean()


def alternating_years():
    kernel, start = gaussian_weights(1, 0.2), 1.0 * (abs(centres(-300, 300, 0.2)) < 1)
    return invade(
        start, 200, lambda n, t: np.convolve((5, 0.8)[t % 2] * n / (1 + n), kernel, "same")
    )


def beverton_holt_line():
    """On a domain that is known to be wide enough. popsim has to find one."""
    move, start = by_recursions(1, 0.05), 1.0 * (abs(centres(-700, 700, 0.05)) < 1)
    return invade(start, 300, lambda n, _: move(2 * n / (1 + n))) * 1400


def beverton_holt_plane():
    kernel, block = gaussian_weights(1, 0.25), 1.0 * (abs(centres(-80, 80, 0.25)) < 1)

    def step(n, _):
        along = ndimage.correlate1d(2 * n / (1 + n), kernel, 0, mode="constant")
        return ndimage.correlate1d(along, kernel, 1, mode="constant")

    return invade(np.outer(block, block), 60, step)


def clumped_parasitoids(k):
    hosts, wasps = np.full_like(k, 40), np.full_like(k, 20)
    for _ in range(600):
        escaped = hosts * (1 + 0.05 / k * wasps) ** -k
        hosts, wasps = 2 * escaped, hosts - escaped
    return hosts


def competing_fronts():
    kernel, fronts = gaussian_weights(1, 0.2), []
    n = np.array([0.5 * (abs(centres(-300, 300, 0.2)) < 1), np.ones(3000)])
    for _ in range(150):
        n = ndimage.correlate1d(2 * n / (1 + np.array([[1, 0.4], [1.2, 1]]) @ n), kernel)
        fronts.append((n[0] > 0.01).argmax())
    return n[0].mean()


def contact_process():
    start = (np.random.default_rng(0).random((32, 32)) < 0.5).astype(np.uint8)
    return 1 - in_numba.automaton(start, 10_000, (0.0, 0.0225), (0.0, 0.05)).mean()


def critical_patch(length):
    gap, dx = abs(np.arange(48)[:, None] - np.arange(48)), length[:, None, None] / 48
    matrices = np.where(gap, np.exp(-gap * dx) * np.sinh(dx / 2), -np.expm1(-dx / 2))
    n = np.ones((len(length), 48, 1))
    for _ in range(100):
        n = matrices @ (2 * n / (1 + n))
    return n.mean(axis=(1, 2))


def crowding_dispersal():
    kernel = gaussian_weights(1, 0.1)

    def step(n, _):
        born = 1.3 * n / (1 + 0.3 * n)
        leaving = born * (1 - 0.98 * np.exp(-5 * born))
        return born - leaving + np.convolve(leaving, kernel, "same")

    return invade(1.0 * (abs(centres(-150, 150, 0.1)) < 2), 120, step)


def delayed_logistic(r):
    now = before = np.full_like(r, 0.3)
    for _ in range(2000):
        now, before = r * now * (1 - before), now
    return now


def dispersal_patterns(ranging):
    """On a ring the weights' transform is known, and no density is small."""
    q = np.exp(-0.05 / np.array([np.full_like(ranging, 0.2), ranging]))[..., None]
    cosine = np.cos(2 * np.pi * np.arange(201) / 400)
    gain = 1 - np.sqrt(q) + np.sqrt(q) * (1 - q) * (cosine - q) / (1 - 2 * q * cosine + q * q)
    n = np.tile(0.72 + 0.01 * np.cos(0.4 * np.pi * centres(0, 20, 0.05)), (len(ranging), 1))
    p = np.full_like(n, 0.83)
    for _ in range(1000):
        n, p = np.fft.irfft(gain * np.fft.rfft([n * np.exp(3 * (1 - n) - p), 1.38 * n * p]))
    return n.mean(axis=1)


def extinction_risk():
    random, sd = np.random.default_rng(0), np.array([[0], [0.3], [0.6], [0.9]])
    n = np.full((4, 500), 20.0)
    for _ in range(100):
        n = random.poisson(n * np.exp(0.3 * (1 - n / 40) + sd * random.standard_normal(n.shape)))
    return n.mean()


def fat_tails():
    move = by_rfft(exp_power_weights(12_000, 0.25, 0.5), (12_000,))
    start = 1.0 * (abs(centres(-1500, 1500, 0.25)) < 1)
    return invade(start, 30, lambda n, _: move(2 * n / (1 + n)))


def good_and_bad_years():
    """The stochastic growth rate, from as many years as popsim takes, in 100 histories."""
    years = np.array([[[0, 1.5], [0.5, 0.7]], [[0, 0.1], [0.1, 0.3]]])
    n, logs = np.ones((100, 2)), []
    for matrices in years[1 * (np.random.default_rng(0).random((520, 100)) < 0.2)]:
        n = np.einsum("kij,kj->ki", matrices, n)
        logs.append(n.sum(axis=1))
    return np.exp(np.log(logs[-1] / logs[19]).mean() / 500)


def lpa_beetle(c_pa):
    larvae, pupae, adults = np.outer([250, 5, 100], np.ones_like(c_pa))
    for _ in range(2000):
        larvae, pupae, adults = (
            6.598 * adults * np.exp(-0.01209 * larvae - 0.01155 * adults),
            0.7945 * larvae,
            pupae * np.exp(-c_pa * adults) + 0.04 * adults,
        )
    return larvae


def nicholson_bailey():
    def move(n, fraction):
        padded = np.pad(n, 1)
        rows = padded[:-2] + padded[1:-1] + padded[2:]
        return (1 - fraction * 9 / 8) * n + fraction / 8 * (
            rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]
        )

    hosts, wasps = np.zeros((2, 100, 100))
    hosts[3, 10], wasps[3, 10] = 1, 0.1
    for _ in range(3000):
        escaped = hosts * np.exp(-wasps)
        hosts, wasps = move(2 * escaped, 1), move(hosts - escaped, 0.89)
    return hosts.mean()


def periodic_habitat():
    x, move = centres(-800, 800, 0.2), by_recursions(1, 0.2)
    growth = np.where(x % 16 < 8, 3, 0.5)
    return invade(1.0 * (abs(x - 4) < 2), 300, lambda n, _: move(growth * n / (1 + n)))


def pinned_front():
    def step(n, _):
        return ndimage.correlate1d(n, [0.01, 0.98, 0.01]) + n * (1 - n) * (n - 0.3)

    return invade(1.0 * (abs(np.arange(201) - 100) <= 5), 400, step)


def raster_barrier():
    growth = np.loadtxt(ZOO / "landscape.asc", skiprows=6)
    x = (np.arange(15 * 20) - 149.5) * 5
    kernel = (np.hypot(x[:, None], x) < 700).reshape(15, 20, 15, 20).sum(axis=(1, 3))
    n, habitat, kernel = np.zeros_like(growth), growth != -9, kernel / kernel.sum()
    n[-4, 5] = 1
    for _ in range(40):
        n = habitat * signal.fftconvolve(habitat * growth * n / (1 + n), kernel, "same")
    return n[habitat].mean()


def ricker(r):
    n = np.full_like(r, 0.5)
    for _ in range(400):
        n = n * np.exp(r * (1 - n))
    return n


def shifting_habitat():
    x, kernel = centres(-60, 400, 0.1), gaussian_weights(1, 0.1)

    def step(n, t):
        return np.convolve(2 * (abs(x - 0.8 * t) < 6) * n / (1 + n), kernel, "same")

    return invade(1.0 * (abs(x) < 6), 200, step)


def size_structure():
    z = centres(-1, 9, 0.1)
    growth = np.exp(-2 * (z[:, None] - 1.2 - 0.75 * z) ** 2) * 0.1 / np.sqrt(np.pi / 2)
    growth, seeds = growth / (1 + np.exp(1.5 - z)), 0.05 * z / (1 + np.exp(8 - 2 * z))
    seedlings = np.exp(-((z - 1) ** 2) / 0.32) / np.sqrt(0.32 * np.pi)
    n = 5 * seedlings
    for _ in range(200):
        n = growth @ n + seeds @ n * np.exp(-0.001 * n.sum()) * seedlings
    return 0.1 * n.sum()


def staged_invader():
    survival, move = np.array([[0.2, 0, 0], [0.1, 0.5, 0], [0, 0.3, 0.8]]), by_recursions(1, 0.2)
    n, fronts = np.outer([0, 0, 1.0], abs(centres(-200, 200, 0.2)) < 1), []
    for _ in range(200):
        total = n.sum(axis=0)
        fronts.append((total > 0.01).argmax())
        seeds, n = move(20 * n[2]) * np.exp(-total), survival @ n
        n[0] += seeds
    return n.sum(axis=0).mean()


def step_growth():
    move, start = by_recursions(1, 0.01), 1.0 * (abs(centres(-100, 100, 0.01)) < 5)
    return invade(start, 40, lambda n, _: move(1.0 * (n > 0.2)))


def two_stage_plant():
    """The shift of 0.1 is two cells."""
    move, fronts = by_recursions(0.5, 0.05), []
    adults, young = 0.5 * (abs(centres(-200, 200, 0.05)) < 0.5), np.zeros(8000)
    for _ in range(250):
        recruits = move(np.r_[0, 0, 3 * adults])[:-2] * np.exp(-adults - young)
        adults, young = 0.7 * (adults + 0.3 * young), 0.49 * young + recruits
        fronts.append((adults > 0.01).argmax())
    return adults.mean()

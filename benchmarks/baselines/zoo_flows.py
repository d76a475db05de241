"""A short script for each continuous-time model of the zoo, under the model's name.

Each takes a solver and its tolerance, and gives the final mean of the first variable. All values
of a swept parameter are one system, whose last axis has the variables, so that it is banded.
"""

import numpy as np
from scipy.integrate import cumulative_simpson, odeint, solve_ivp
from scipy.interpolate import CubicSpline

from benchmarks.baselines.convolution import gaussian_weights
from benchmarks.baselines.zoo_maps import centres
from popsim.models.library import ZOO

SOLVERS = "DOP853", "LSODA"


def solve(solver, tolerance, rates, start, end, band, least=1e-3):
    """`least` is the density below which errors are absolute. A pulled front needs it tiny."""
    start = np.stack(np.broadcast_arrays(*start), axis=-1) * 1.0
    options = {"rtol": tolerance, "atol": tolerance * least}

    def flat(_, y):
        each = rates(*np.moveaxis(y.reshape(start.shape), -1, 0))
        return np.stack(each, axis=-1).ravel() if len(each) > 1 else each[0].ravel()

    if solver == "LSODA":
        bands = {"ml": band, "mu": band, "mxstep": 10**7, "tfirst": True}
        last = odeint(flat, start.ravel(), [0, end], **options, **bands)[-1]
    else:
        last = solve_ivp(flat, [0, end], start.ravel(), solver, [end], **options).y
    return last.reshape(start.shape)[..., 0]


def bend(n, edge):
    """The second difference. Beyond an end lies `edge` times the last cell."""
    padded = np.concatenate([edge * n[..., :1], n, edge * n[..., -1:]], axis=-1)
    return padded[..., :-2] + padded[..., 2:] - 2 * n


def around(n):
    return (np.roll(n, 1, -1) + np.roll(n, -1, -1)) / 2 - n


def diffusive_patch(length, *how):
    spread = 2 * (40 / length[:, None]) ** 2
    start = [np.full((len(length), 40), 0.5)]
    return solve(*how, lambda n: [0.5 * n * (1 - n) + spread * bend(n, -1)], start, 100, 1).mean(1)


def drift_paradox(*how):
    kernel, start = gaussian_weights(1, 0.25, 0.4), [abs(centres(-100, 240, 0.25)) < 2]

    def rates(n):
        return [0.6 * n * (1 - n) + np.convolve(n, kernel, "same") - n]

    return solve(*how, rates, start, 100, 35, 1e-30).mean()


def endemic_infection(beta, *how):
    def rates(s, i, r):
        new = beta * s * i
        return 0.1 * (i + r) - new, new - 0.3 * i, 0.2 * i - 0.1 * r

    return solve(*how, rates, [0.99, 0.01, 0 * beta], 240, 2)


def enrichment(capacity, *how):
    def rates(n, p):
        eaten = n * p / (1 + n)
        return n * (1 - n / capacity) - eaten, eaten - 0.5 * p

    return solve(*how, rates, [1.5 + 0 * capacity, 0.5], 320, 1)


def fisher_wave(*how):
    start = [abs(centres(-100, 100, 0.2)) < 2]
    return solve(
        *how, lambda n: [0.5 * n * (1 - n) + 12.5 * bend(n, -1)], start, 70, 1, 1e-12
    ).mean()


def food_chain(b, *how):
    def rates(x, y, z):
        grazed, hunted = 5 * x * y / (1 + b * x), 0.1 * y * z / (1 + 2 * y)
        return x * (1 - x) - grazed, grazed - hunted - 0.4 * y, hunted - 0.01 * z

    return solve(*how, rates, [0.8 + 0 * b, 0.2, 9], 10_000, 2)


def habitat_destruction(habitat, *how):
    def rates(strong, weak):
        free = habitat - strong
        return strong * (0.2 * free - 0.1), weak * (0.8 * (free - weak) - 0.1 - 0.2 * strong)

    return solve(*how, rates, [0.1 + 0 * habitat, 0.1], 600, 1)


def hutchinson(tau, _solver, tolerance):
    """The method of steps on log N, in units of each delay."""
    shares = np.linspace(0, 1, 2 * int(tolerance**-0.25 / 4) + 3)
    past, last = np.full((len(tau), len(shares)), np.log(0.5)), np.empty(len(tau))
    for lap in range(int(300 / tau.min()) + 1):
        rates = 0.5 * tau[:, None] * (1 - np.exp(past))
        past = past[:, -1:] + cumulative_simpson(rates, dx=shares[1], initial=0)
        for i in np.flatnonzero(300 // tau == lap):
            last[i] = CubicSpline(shares, past[i])(300 / tau[i] - lap)
    return np.exp(last)


def nagumo_wave(*how):
    start = [abs(centres(-50, 50, 0.125)) < 6]
    return solve(*how, lambda n: [n * (1 - n) * (n - 0.2) + 32 * bend(n, -1)], start, 80, 1).mean()


def patch_network(*how):
    table = np.loadtxt(ZOO / "patches.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    east, north, area = table.T
    near = np.exp(-np.hypot(east - east[:, None], north - north[:, None]) / 1.5)
    links, loss, start = 0.1 * area * (near - np.eye(len(area))), 0.3 / area, np.eye(len(area))[0]
    return solve(*how, lambda p: [links @ p * (1 - p) - loss * p], [start], 200, 11).sum()


def plankton_patches(ratio, *how):
    def rates(n, p):
        return n * (1 + 0.5 * n - p) + around(n), p * (n - p) + ratio[:, None] * around(p)

    start = [2 + 0.01 * np.cos(np.pi * np.arange(48) / 4), np.full((len(ratio), 1), 2)]
    return solve(*how, rates, start, 40, 2).mean(axis=1)


def robertson(_solver, tolerance):
    def rates(y, _):
        a, b, c = y.tolist()
        return 1e4 * b * c - 0.04 * a, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b

    return odeint(rates, [1, 0, 0], [0, 4000], rtol=tolerance, atol=tolerance / 1e6, mxstep=10**6)[
        1, 0
    ]


def spruce_budworm(r, *how):
    return solve(*how, lambda n: [r * n * (1 - n / 10) - n * n / (1 + n * n)], [4 + 0 * r], 120, 0)


def turing_pattern(ratio, *how):
    def rates(u, v):
        made = u * u * v
        return 0.1 - u + made + 16 * bend(u, 1), 0.9 - made + 16 * ratio[:, None] * bend(v, 1)

    ripple = np.cos(np.pi * 6 * centres(0, 32, 0.25) / 32)
    return solve(*how, rates, [1 + 0.05 * ripple, np.full((len(ratio), 1), 0.9)], 200, 2).mean(1)


def vegetation_stripes(rain, *how):
    def rates(n, w):
        taken = w * n * n
        runoff = 20 * (np.roll(w, -1, -1) - w)
        return taken - 0.45 * n + 0.5 * around(n), rain[:, None] - w - taken + runoff

    start = [2 + 0.2 * np.cos(np.pi * np.arange(60) / 6), np.full((len(rain), 1), 0.2)]
    return solve(*how, rates, start, 40, 2).mean(axis=1)


def washout(v, *how):
    """Central differences for the drift, so it agrees with popsim to the error of the grid."""

    def rates(n):
        padded = np.concatenate([-n[:, :1], n, -n[:, -1:]], axis=1)
        return [n * (1 - n) + 36 * bend(n, -1) - 3 * v[:, None] * (padded[:, 2:] - padded[:, :-2])]

    return solve(*how, rates, [np.full((len(v), 48), 0.5)], 100, 1).mean(axis=1)

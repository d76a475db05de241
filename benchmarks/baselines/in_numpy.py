"""Vectorised NumPy and SciPy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.baselines.convolution import exp_power_weights, ring_matrix


def to_neighbours(n: Any, fraction: float, xp: Any = np) -> Any:
    padded = xp.pad(n, 1, mode="edge")
    around = (padded[:-2, 1:-1] + padded[2:, 1:-1]) + (padded[1:-1, :-2] + padded[1:-1, 2:])
    return (1 - fraction) * n + fraction / 4 * around


def lattice_step(state: Any, params: list[float], move: Callable[..., Any], xp: Any = np) -> Any:
    """One step of cml_allee (one field) or of cml_predator_prey (two)."""
    r, *_, alpha, fraction = params
    m = move(state[0], fraction)
    if len(state) == 1:
        return (m * xp.exp(r * (1 - m) * (m - alpha)),)
    q = move(state[1], fraction)
    return m * xp.exp(r * (1 - m) * (m - alpha) - q), params[1] * m * q


def lattice(_: str, start: np.ndarray, steps: int, params: list[float]) -> np.ndarray:
    state = tuple(start)
    for _step in range(steps):
        state = lattice_step(state, params, to_neighbours)
    return np.array(state)


def curved_lattice(start: np.ndarray, steps: int, grow: Callable[..., Any]) -> np.ndarray:
    for _ in range(steps):
        start = grow(to_neighbours(start, 0.5))
    return start


def noisy_ricker(replicates: int, steps: int) -> np.ndarray:
    random, n = np.random.default_rng(0), np.full(replicates, 0.5)
    for _ in range(steps):
        n = n * np.exp(1.5 * (1 - n) + random.normal(0, 0.2, replicates))
    return n


def logistic_orbits(rates: np.ndarray, steps: int) -> np.ndarray:
    """The last 100 values for each growth rate, from 0.3."""
    n, tail = np.full_like(rates, 0.3), np.empty((100, len(rates)))
    for step in range(-steps, 0):
        n = rates * n * (1 - n)
        if step >= -100:
            tail[step] = n
    return tail.T


def ide_allee(n: np.ndarray, steps: int, sigma: float, disperse: Callable[..., Any]) -> np.ndarray:
    for _ in range(steps):
        n = 0.7 * n + (1 - n) * disperse(2 * n * n / (sigma + n) if sigma else 2 * n)
    return n


def beverton_holt(n: np.ndarray, steps: int, disperse: Callable[..., Any]) -> np.ndarray:
    for _ in range(steps):
        n = disperse(2 * n / (1 + n))
    return n


def seed_bank_diagram(values: np.ndarray, growth: float, cells: int, steps: int) -> np.ndarray:
    """The last 100 totals for each B, on a ring with dx 0.1. One product serves all values."""
    matrix = growth * ring_matrix(exp_power_weights(cells, 0.1, 1), cells)
    now = before = np.full((len(values), cells), 0.25)
    totals = []
    for _ in range(steps):
        seedlings = (now + values[:, None] * before) @ matrix
        now, before = seedlings * np.exp(-seedlings), now
        totals.append(now.sum(axis=1) * 0.1)
    return np.transpose(totals[-100:])

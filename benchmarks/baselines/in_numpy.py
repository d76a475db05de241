"""Vectorised NumPy and SciPy."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import signal, special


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


def exp_power_weights(cells: int, dx: float, shape: float) -> np.ndarray:
    beyond = special.gammaincc(1 / shape, ((np.arange(cells) + 0.5) * dx) ** shape) / 2
    half = beyond[:-1] - beyond[1:]
    return np.concatenate([half[::-1], [1 - 2 * beyond[0]], half])


def seed_kernel(cells: int) -> np.ndarray:
    return 0.95 * exp_power_weights(cells, 0.1, 2) + 0.05 * exp_power_weights(cells, 0.1, 0.5)


def by_fft(field: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    return signal.fftconvolve(field, kernel, mode="same")


def by_sums(field: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    return np.convolve(field, kernel, mode="valid")


def ide_allee(
    n: np.ndarray, kernel: np.ndarray, steps: int, sigma: float, convolve: Callable[..., np.ndarray]
) -> np.ndarray:
    for _ in range(steps):
        seeds = 2 * n * n / (sigma + n) if sigma else 2 * n
        n = 0.7 * n + (1 - n) * convolve(seeds, kernel)
    return n


def seed_bank_diagram(values: np.ndarray, growth: float, cells: int, steps: int) -> np.ndarray:
    """The last 100 totals for each B, on a ring with dx 0.1."""
    weights = exp_power_weights(cells, 0.1, 1)
    ring = np.bincount(np.arange(1 - cells, cells) % cells, weights)
    matrix = ring[(np.arange(cells)[:, None] - np.arange(cells)) % cells]
    totals = np.empty((len(values), steps))
    for index, second_year in enumerate(values):
        now = before = np.full(cells, 0.25)
        for step in range(steps):
            seedlings = growth * (matrix @ (now + second_year * before))
            now, before = seedlings * np.exp(-seedlings), now
            totals[index, step] = now.sum() * 0.1
    return totals[:, -100:]

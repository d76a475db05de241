"""Dispersal as a careful script does it: the kernel is cut at round-off, and prepared once."""

from collections.abc import Callable

import numpy as np
from scipy import fft, signal, special

Function = Callable[[np.ndarray], np.ndarray]


def gaussian_weights(sd: float, dx: float, shift: float = 0) -> np.ndarray:
    reach = int((8.5 * sd + abs(shift)) / dx)
    x = np.abs(np.arange(-reach, reach + 1) * dx - shift)
    return special.ndtr((dx / 2 - x) / sd) - special.ndtr((-dx / 2 - x) / sd)


def exp_power_weights(cells: int, dx: float, shape: float) -> np.ndarray:
    beyond = special.gammaincc(1 / shape, ((np.arange(cells) + 0.5) * dx) ** shape) / 2
    half = beyond[:-1] - beyond[1:]
    return np.concatenate([half[::-1], [1 - 2 * beyond[0]], half])


def plane_weights(density: Function, cells: int, dx: float) -> np.ndarray:
    """A radial density at Gauss-Legendre points in each cell."""
    far = density(np.arange(cells) * dx)
    points, shares = np.polynomial.legendre.leggauss(4)
    x = (np.arange(np.count_nonzero(far > 1e-17 * far[0]))[:, None] + points / 2) * dx
    quarter = density(np.hypot(x[:, :, None, None], x)) @ shares
    quarter = np.einsum("aib,i->ab", quarter, shares * dx**2 / 4)
    return np.pad(quarter, (len(quarter) - 1, 0), mode="reflect")


def ring_matrix(weights: np.ndarray, cells: int) -> np.ndarray:
    ring = np.bincount((np.arange(len(weights)) - len(weights) // 2) % cells, weights, cells)
    return ring[(np.arange(cells)[:, None] - np.arange(cells)) % cells]


def by_rfft(weights: np.ndarray, shape: tuple[int, ...]) -> Function:
    """Between absorbing edges, with no more padding than the kernel needs."""
    reach = len(weights) // 2
    padded = [fft.next_fast_len(cells + reach, real=True) for cells in shape]
    spectrum = fft.rfftn(weights, padded)
    if len(shape) == 1:
        return lambda n: fft.irfft(fft.rfft(n, *padded) * spectrum, *padded)[reach:][: len(n)]
    inside = tuple(slice(reach, reach + cells) for cells in shape)
    return lambda n: fft.irfft2(fft.rfft2(n, padded) * spectrum, padded)[inside]


def by_recursions(scale: float, dx: float) -> Function:
    """Laplace's kernel on a line, between absorbing edges, with exact tails."""
    q = np.exp(-dx / scale)
    one_way = [(1 - np.sqrt(q)) / 2, np.sqrt(q) * (1 - q) / 2 - q * (1 - np.sqrt(q)) / 2], [1, -q]
    return lambda n: signal.lfilter(*one_way, n) + signal.lfilter(*one_way, n[::-1])[::-1]

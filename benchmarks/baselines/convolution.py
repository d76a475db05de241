"""Dispersal as a careful script does it: the kernel is cut at round-off, and transformed once."""

from collections.abc import Callable

import numpy as np
from scipy import fft

Density = Callable[[np.ndarray], np.ndarray]


def cell_weights(density: Density, cells: int, dx: float, dimensions: int = 1) -> np.ndarray:
    """A radial density's integral over each cell, by Gauss-Legendre points in each half of it."""
    far = density(np.arange(cells) * dx)
    points, shares = np.polynomial.legendre.leggauss(4)
    x = (np.arange(np.count_nonzero(far > 1e-17 * far[0]))[:, None] + (points + 1) / 4) * dx
    x, shares = np.hstack([x - dx / 2, x]), np.tile(shares, 2) * dx / 4
    if dimensions == 1:
        half = density(np.abs(x)) @ shares
    else:
        half = np.einsum("aibj,i,j->ab", density(np.hypot(x[:, :, None, None], x)), shares, shares)
    return np.pad(half, (len(half) - 1, 0), mode="reflect")


def by_rfft(weights: np.ndarray, shape: tuple[int, ...]) -> Density:
    """Between absorbing edges, with no more padding than the kernel needs."""
    reach = len(weights) // 2
    padded = [fft.next_fast_len(cells + reach, real=True) for cells in shape]
    spectrum = fft.rfftn(weights, padded)
    if len(shape) == 1:
        return lambda n: fft.irfft(fft.rfft(n, *padded) * spectrum, *padded)[reach:][: len(n)]
    inside = tuple(slice(reach, reach + cells) for cells in shape)
    return lambda n: fft.irfft2(fft.rfft2(n, padded) * spectrum, padded)[inside]

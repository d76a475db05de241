"""Dispersal by one FFT. Its round-off is relative to the peak, so the far tails are noise.

The padded field's rows are laid end to end, as a real polynomial modulo X^2n + 1. That is a
complex one modulo X^n - i, whose real and imaginary parts are the two halves. Each step of the FFT
splits a remainder modulo X^2m - c into those modulo X^m - sqrt(c) and X^m + sqrt(c). Nothing is
ever reordered, so every loop runs in SIMD lanes, and the time loop need not return to Python.
"""

import functools

import numpy as np

from popsim.native.alignment import aligned_zeros
from popsim.native.loader import source_of
from popsim.native.routine import Routine
from popsim.space.stencil import Stencil, occupied

LEAF = 8


class Fourier(Routine):
    def __init__(self, stencil: Stencil) -> None:
        levels = _levels(stencil)
        rows, columns = occupied(stencil.rows), occupied(stencil.columns)
        super().__init__(
            source_of("popsim.space.routines.fourier"),
            "convolve",
            scratch=aligned_zeros(length(stencil)),
            levels=levels,
            leaves=_leaves(stencil),
            roots=_roots(levels).view(float),
            rows=stencil.rows,
            columns=stencil.columns,
            **stencil.sizes,
            stride=_span(stencil, 1),
            first_row=rows.start,
            end_row=rows.stop,
            first_column=columns.start,
            end_column=columns.stop,
        )


def length(stencil: Stencil) -> int:
    """The number of floats that are transformed."""
    return 2 * LEAF << _levels(stencil)


def _levels(stencil: Stencil) -> int:
    return ((_span(stencil, 0) * _span(stencil, 1) - 1) // (2 * LEAF)).bit_length()


def _span(stencil: Stencil, axis: int) -> int:
    """The padded length of an axis. Empty margins on its two sides may overlap."""
    sources = (stencil.rows, stencil.columns)[axis]
    live = occupied(sources)
    least = max(stencil.weights.shape[axis], stencil.target_shape[axis])
    return max(live.stop, len(sources) - live.start, least)


@functools.lru_cache(maxsize=2)
def _roots(levels: int) -> np.ndarray:
    """The c of each node, numbered as in a heap: node k splits into 2k and 2k + 1."""
    quarter_turns = [np.zeros(1), np.ones(1)]
    for _ in range(levels):
        quarter_turns.append(np.add.outer(quarter_turns[-1] / 2, [0, 2]).ravel())
    turns = np.concatenate(quarter_turns)
    # Whole quarter turns are taken out first, because they are exact and pi is not.
    whole = turns.round()
    return np.exp(0.5j * np.pi * (turns - whole)) * np.array([1, 1j, -1, -1j, 1])[whole.astype(int)]


@functools.lru_cache(maxsize=2)
def _leaves(stencil: Stencil) -> np.ndarray:
    """The transformed weights: eight real parts, then eight imaginary ones, for each leaf."""
    levels, (height, width) = _levels(stencil), stencil.weights.shape
    laid = aligned_zeros(length(stencil))
    # A weight that looks p cells ahead multiplies by X^-p, which is -X^(2n - p).
    ahead = np.add.outer(np.arange(height) * _span(stencil, 1), np.arange(width))
    laid[-ahead] = stencil.weights / -(2.0**levels)
    laid[0] *= -1
    z = laid[: len(laid) // 2] + 1j * laid[len(laid) // 2 :]
    for level in range(levels):
        low, high = z.reshape(2**level, 2, -1).swapaxes(0, 1)
        turned = high * _roots(levels)[2 << level : 4 << level : 2, None]
        np.subtract(low, turned, out=high)
        low += turned
    laid.reshape(-1, 2, LEAF)[:] = z.view(float).reshape(-1, LEAF, 2).swapaxes(1, 2)
    return laid

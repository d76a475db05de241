"""Convolution in plain NumPy: what the compiled methods mean, and what stands in for them."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from popsim.space.stencil import Stencil, gather, occupied
from popsim.system import machine


def convolution(stencil: Stencil, exact_tails: bool) -> Callable[[np.ndarray, np.ndarray], None]:
    """By direct sums; or, where round-off in the tails can do no harm, by FFT."""
    method = functools.partial(_by_sums, stencil) if exact_tails else _by_fft(stencil)

    def apply(source: np.ndarray, target: np.ndarray) -> None:
        padded = gather(source.reshape(stencil.source_shape), stencil.rows, stencil.columns)
        with np.errstate(all="ignore"):
            landed = method(padded) if np.isfinite(source).all() else np.nan
        target.reshape(stencil.target_shape)[...] = landed

    return apply


def _by_sums(stencil: Stencil, padded: np.ndarray) -> np.ndarray:
    """On a plane, each row of weights acts on the source's rows as a banded matrix."""
    (height, width), live = stencil.target_shape, occupied(stencil.columns)
    landed, rows = np.zeros((height, width)), np.flatnonzero(padded.any(axis=1))
    with machine.one_blas_thread():
        if len(padded) == 1:
            return np.correlate(padded[0], stencil.weights[0])
        for offset, weights in enumerate(stencil.weights):
            sources = rows[(rows >= offset) & (rows < offset + height)]
            banded = sliding_window_view(np.pad(weights, width - 1), width)[live, ::-1]
            landed[sources - offset] += padded[sources, live] @ banded.copy()
    return landed


def _by_fft(stencil: Stencil) -> Callable[[np.ndarray], np.ndarray]:
    from scipy.fft import irfft2, next_fast_len, rfft2

    shape = [next_fast_len(len(cells), real=True) for cells in (stencil.rows, stencil.columns)]
    spectrum, (height, width) = rfft2(stencil.weights, shape).conj(), stencil.target_shape

    def convolve(padded: np.ndarray) -> np.ndarray:
        landed = irfft2(rfft2(padded, shape) * spectrum, shape)[:height, :width]
        return landed if (padded < 0).any() else np.maximum(landed, 0)

    return convolve

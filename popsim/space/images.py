"""Cell weights on a ring or torus: each cell collects all its images, however fat the tail.

The nearest images are integrated cell by cell. The sum of the others is smooth over one period,
so it is interpolated from a few points. That sum is faded out with distance, so gently that (by
Poisson's summation formula) all that is faded out lands evenly. Lengths are in cells.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from popsim.errors import InputError
from popsim.space.quadrature import integrate
from popsim.space.weights import TINY, Profile, cell_weights

# The fade is a normal survival function with this mean and sd, in periods. Its ripple is
# exp(-2 pi^2 sd^2), or 4e-14, and it is within 1e-12 of 1 on the nearest images and of 0 at its end.
FADE_MEAN, FADE_SD, FADE_END = 11.5, 1.25, 21
POINTS = 24
MOST_CELLS = 10**8


def wrapped_weights(profile: Profile, shift: Sequence[float], periods: Sequence[int]) -> np.ndarray:
    """The share that moves by each number of cells, modulo `periods`. The shares sum to 1."""
    longest = max(periods)
    # No cell is farther than half a diagonal from an image of the origin. Images that are
    # negligible beside that one are left out.
    faintest = float(profile(np.array([math.hypot(*periods) / 2 + 2]))[0])
    reach = profile.reach(max(1e-18 * faintest, TINY / 16)) + 2
    # Images on either side, along each axis.
    rings = [math.ceil(1.5 * longest / period - 0.5) for period in periods]
    halves = [(ring + 0.5) * period for ring, period in zip(rings, periods, strict=True)]
    interpolate = reach > min(halves) and not profile.kernel.knots()
    if not interpolate:
        halves = [2 * math.ceil(min(reach, MOST_CELLS)) / 2 + 0.5] * len(periods)
    if math.prod(2 * half for half in halves) > MOST_CELLS * 1.0:
        raise InputError(
            "has a kernel that wraps around this domain too many times to be summed. "
            "Use a narrower kernel, a larger dx or `boundary: absorbing`."
        )

    offsets = [np.arange(2 * half, dtype=int) - int(half) for half in halves]
    rest = [along - round(along) for along in shift]
    weights = cell_weights(profile, [k - part for k, part in zip(offsets, rest, strict=True)])
    for axis, period in enumerate(periods):
        weights = _wrap(weights, int(offsets[axis][0]), period, axis)
    if interpolate:
        weights += _far_images(profile, rest, periods, rings)
        weights += _faded_share(profile, longest, 1 - weights.sum()) / weights.size

    for axis, period in enumerate(periods):
        if shift[axis] == 0:
            weights = weights + weights.take(-np.arange(period), axis)
        weights = np.roll(weights, round(shift[axis]) % period, axis)
    return weights / weights.sum()


def _wrap(weights: np.ndarray, first: int, period: int, axis: int) -> np.ndarray:
    """Add up the weights of offsets `first`, `first` + 1, ... that are equal modulo `period`."""
    padding = [(0, 0)] * weights.ndim
    padding[axis] = (0, -weights.shape[axis] % period)
    shape = (*weights.shape[:axis], -1, period, *weights.shape[axis + 1 :])
    return np.roll(np.pad(weights, padding).reshape(shape).sum(axis), first, axis)


def _far_images(
    profile: Profile, shift: Sequence[float], periods: Sequence[int], rings: Sequence[int]
) -> np.ndarray:
    longest = max(periods)
    nodes = chebyshev.chebpts1(POINTS)
    # The period about the origin runs from cell -(period // 2).
    places = [
        (nodes + 1) * period / 2 - period // 2 - 0.5 - along
        for period, along in zip(periods, shift, strict=True)
    ]
    images = [np.arange(-(m := FADE_END * longest // period), m + 1) for period in periods]
    density = np.zeros((POINTS,) * len(periods))
    for row in itertools.product(*images[:-1]):
        near_row = all(abs(image) <= rings[0] for image in row)
        columns = images[-1][abs(images[-1]) > rings[-1]] if near_row else images[-1]
        squares = [(places[0] + image * periods[0]) ** 2 for image in row]
        squares.append((places[-1][:, None] + columns * periods[-1]) ** 2)
        r = np.sqrt(functools.reduce(np.add.outer, squares))
        density += (profile(r) * _normal_tail((r / longest - FADE_MEAN) / FADE_SD)).sum(axis=-1)

    # Chebyshev polynomials are orthogonal over their nodes, so this is the interpolant.
    fit = chebyshev.chebvander(nodes, POINTS - 1).T * 2 / POINTS
    fit[0] /= 2
    for axis, period in enumerate(periods):
        series = chebyshev.chebint(np.einsum("kn,n...->k...", fit, density), scl=period / 2)
        density = np.diff(chebyshev.chebval(np.linspace(-1, 1, period + 1), series))
        density = np.roll(density, -(period // 2), -1)
    return np.maximum(density, 0)


def _faded_share(profile: Profile, period: int, missing: float) -> float:
    """What is `missing` from 1, integrated afresh where that difference has lost its digits."""
    if missing > 0.01:
        return missing

    def integrand(r: np.ndarray, _: np.ndarray) -> np.ndarray:
        around = 2 if profile.dimensions == 1 else 2 * np.pi * r
        return around * profile(r) * _normal_tail((FADE_MEAN - r / period) / FADE_SD)

    cuts = period * 2.0 ** np.arange(1, 200)
    return integrate(integrand, cuts[:1], cuts[-1:], cuts)[0]


def _normal_tail(z: np.ndarray) -> np.ndarray:
    from scipy.special import ndtr

    return ndtr(-z)

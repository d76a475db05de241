"""Cell weights on a ring or torus: each cell collects all its images, however fat the tail.

The nearest images are integrated cell by cell. The sum of the others is smooth over one period,
so it is interpolated from a few points. That sum is faded out with distance, so gently that (by
Poisson's summation formula) all that is faded out lands evenly. Lengths are in cells.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from popsim.errors import InputError
from popsim.space.ellipses import Stretch, ellipse_weights
from popsim.space.quadrature import integrate
from popsim.space.weights import (
    SMALLEST_NORMAL,
    Profile,
    distinct_weights,
    first_of_last,
    out_of_range,
)

# The fade is a normal survival function with this mean and sd, in periods. Its ripple is
# exp(-2 pi^2 sd^2), or 4e-14. To 1e-12, it is 1 on the nearest images and 0 at its end.
FADE_MEAN, FADE_SD, FADE_END = 11.5, 1.25, 21
POINTS = 24  # and more for a slender ellipse, whose images are less smooth
DIRECTIONS = 512  # over which an ellipse's faded share is averaged
# That a kernel's images may cover, on a line and in the plane: either takes about 300 MB to sum.
MOST_CELLS = {1: 2 * 10**6, 2: 10**8}


def wrapped_weights(
    profile: Profile, shift: Sequence[float], periods: Sequence[int], stretch: Stretch | None = None
) -> np.ndarray:
    """The share that moves by each number of cells, modulo `periods`. The shares sum to 1."""
    longest = max(periods)
    # The nearest images: how many on either side along each axis, and where they end.
    rings = [math.ceil(1.5 * longest / period - 0.5) for period in periods]
    ends = [(ring + 0.5) * period for ring, period in zip(rings, periods, strict=True)]
    smooth_beyond = profile.kernel.smooth_beyond() * (stretch.longest if stretch else 1)
    is_smooth = smooth_beyond < profile.dx * min(periods)
    if stretch:
        needed = [np.ceil(profile.reach() * stretch.longest) + 2.5] * 2
    else:
        needed = [_extent(profile, periods, axis, is_smooth) + 2.5 for axis in range(len(periods))]
    interpolate = np.greater(needed, ends).any() and is_smooth
    ends = ends if interpolate else needed
    if math.prod(2 * end for end in ends) > max(MOST_CELLS[len(periods)], 25 * math.prod(periods)):
        raise InputError(
            "has a kernel that wraps around this domain too many times to be summed. "
            "Use a narrower kernel, a larger dx or `boundary: absorbing`."
        )

    moves = [np.arange(round(2 * end)) - int(end) for end in ends]
    rest = [along - round(along) for along in shift]
    centres = [along - part for along, part in zip(moves, rest, strict=True)]
    if stretch:
        weights = np.pad(ellipse_weights(profile, stretch, centres), (0, 1))
        lookups = [np.arange(len(along)) for along in centres]
    else:
        weights, lookups = distinct_weights(profile, centres)
    for axis, (lookup, period) in enumerate(zip(lookups, periods, strict=True)):
        laps = np.pad(lookup, (0, -len(lookup) % period), constant_values=-1).reshape(-1, period)
        weights = np.roll(weights.take(laps, axis).sum(axis), moves[axis][0], axis)
    if interpolate:
        weights += _far_images(profile, rest, periods, rings, stretch)
        weights += _faded_share(profile, longest, 1 - weights.sum(), stretch) / weights.size

    if not abs(weights.sum() - 1) < 1e-9:
        raise out_of_range(profile)

    for axis, period in enumerate(periods):
        if shift[axis] == 0 and not stretch:
            weights = weights + weights.take(-np.arange(period), axis)
        weights = np.roll(weights, round(shift[axis]) % period, axis)
    return weights / weights.sum()


def _extent(profile: Profile, periods: Sequence[int], axis: int, is_smooth: bool) -> float:
    """The whole number of cells along an axis, beyond which images add nothing to the nearest."""
    reach = profile.reach()
    along = periods[axis] / 2 * 2 ** np.arange(0, 40, 1 / 16) + 1
    across = np.linspace(0, min(periods[1 - axis] / 2, reach), 33) if len(periods) > 1 else [0]
    density = profile(np.hypot.outer(along, across))
    if is_smooth:  # and so sure to keep falling
        are_negligible = (density <= np.maximum(1e-18 * density[0], SMALLEST_NORMAL)).all(axis=1)
        reach = min(reach, first_of_last(along, are_negligible))
    return float(np.ceil(reach))


def _far_images(
    profile: Profile,
    shift: Sequence[float],
    periods: Sequence[int],
    rings: Sequence[int],
    stretch: Stretch | None,
) -> np.ndarray:
    longest = max(periods)
    points = POINTS * math.ceil(max(stretch.aspect, 1 / stretch.aspect) / 2) if stretch else POINTS
    nodes = chebyshev.chebpts1(points)
    # The period about the origin runs from cell -(period // 2).
    places = [
        (nodes + 1) * period / 2 - period // 2 - 0.5 - along
        for period, along in zip(periods, shift, strict=True)
    ]
    images = [np.arange(-(m := FADE_END * longest // period), m + 1) for period in periods]
    density = np.zeros((points,) * len(periods))
    for row in itertools.product(*images[:-1]):
        near_row = all(abs(image) <= rings[0] for image in row)
        columns = images[-1][abs(images[-1]) > rings[-1]] if near_row else images[-1]
        y = (places[0] + row[0] * periods[0])[:, None, None] if row else np.zeros(1)
        x = places[-1][:, None] + columns * periods[-1]
        r = np.sqrt(y**2 + x**2)
        there = profile(stretch.distance(y, x)) / stretch.aspect if stretch else profile(r)
        density += (there * _normal_tail((r / longest - FADE_MEAN) / FADE_SD)).sum(axis=-1)

    # Chebyshev polynomials are orthogonal over their nodes, so this is the interpolant.
    fit = chebyshev.chebvander(nodes, points - 1).T * 2 / points
    fit[0] /= 2
    for period in periods:  # each turn takes the first axis, and puts it last
        series = chebyshev.chebint(np.einsum("kn,n...->k...", fit, density), scl=period / 2)
        density = np.diff(chebyshev.chebval(np.linspace(-1, 1, period + 1), series))
        density = np.roll(density, -(period // 2), -1)
    return np.maximum(density, 0)


def _faded_share(profile: Profile, period: int, missing: float, stretch: Stretch | None) -> float:
    """What is `missing` from 1, integrated afresh where that difference has lost its digits."""
    if missing > 0.01:
        return missing
    lengths = np.ones(1)
    if stretch:
        angles = np.linspace(0, np.pi, DIRECTIONS, endpoint=False)
        lengths = np.hypot(stretch.aspect * np.cos(angles), np.sin(angles))

    def integrand(r: np.ndarray, _: np.ndarray) -> np.ndarray:
        around = 2 if profile.dimensions == 1 else 2 * np.pi * r
        faded = _normal_tail((FADE_MEAN - np.multiply.outer(r, lengths) / period) / FADE_SD)
        return around * profile(r) * faded.mean(axis=-1)

    cuts = period / lengths.max() * 2.0 ** np.arange(1, 200)
    return integrate(integrand, cuts[:1], cuts[-1:], cuts)[0]


def _normal_tail(z: np.ndarray) -> np.ndarray:
    from scipy.special import ndtr

    return ndtr(-z)

"""Profile likelihoods: the greatest likelihood at each value of one unknown.

A profile is followed outwards in steps of the root of the deviance, sqrt(2 * drop), which grows by
1 for each standard error where the surface is a parabola. The interval ends where that is 1.96.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from popsim.fitting.climbing import Peak, climb
from popsim.fitting.curvature import Curvature
from popsim.fitting.likelihood import Surface
from popsim.fitting.search import SAME_HEIGHT

CUTOFF = 1.959963984540054  # the normal quantile of 0.975
STRIDE, LONGEST_STRIDE = 0.7, 1.4  # of the root, from one point to the next
CLOSE_ENOUGH = 1e-3  # to the cutoff
TOLERANCE = 1e-5
MOST_POINTS, MOST_REFINEMENTS = 60, 8
SHORTEST = 1e-4  # of the first step: over less than this, a fall is a cliff


class HigherPeak(Exception):
    def __init__(self, point: np.ndarray) -> None:
        self.point = point


class Station(NamedTuple):
    point: np.ndarray
    root: float


@dataclass(frozen=True)
class Side:
    stations: list[Station]  # from the maximum outwards
    end: float  # the coordinate at which the interval ends
    is_open: bool  # whether that is only the end of the range


def profile(
    surface: Surface, index: int, peaks: Sequence[Peak], curvature: Curvature, watchful: bool
) -> tuple[Side, Side]:
    """The best of the peaks comes first. The interval covers any other that is within the cutoff.

    If it is `watchful` and meets a higher point, it raises HigherPeak.
    """
    top, sides = peaks[0].height, []
    for sign in (-1, 1):
        side = _follow(surface, index, sign, peaks[0], top, curvature, watchful)
        for peak in sorted(peaks[1:], key=lambda peak: sign * peak.point[index]):
            if sign * (peak.point[index] - side.end) > 0 and _root(top, peak.height) < CUTOFF:
                further = _follow(surface, index, sign, peak, top, curvature, watchful)
                side = Side(side.stations + further.stations, further.end, further.is_open)
        sides.append(side)
    return sides[0], sides[1]


def _root(top: float, height: float) -> float:
    return math.sqrt(2 * max(top - height, 0))


def _follow(
    surface: Surface,
    index: int,
    sign: int,
    peak: Peak,
    top: float,
    curvature: Curvature,
    watchful: bool,
) -> Side:
    width, error = surface.widths[index], curvature.errors[index]
    bound = width if sign > 0 else 0.0

    def reach(direction: np.ndarray, last: Station, coordinate: float) -> Station:
        guess = (last.point + direction * (coordinate - last.point[index])).clip(0, surface.widths)
        guess[index] = coordinate
        found = climb(surface, guess, index, TOLERANCE)
        if found.height == -np.inf and len(guess) > 1:
            found = climb(
                surface,
                np.where(np.arange(len(guess)) == index, coordinate, last.point),
                index,
                TOLERANCE,
            )
        if watchful and found.height > top + SAME_HEIGHT:
            raise HigherPeak(found.point)
        return Station(found.point, _root(top, found.height))

    stations = [last := Station(peak.point, _root(top, peak.height))]
    direction = curvature.covariance[index] / error**2
    step = first = min(STRIDE * error, width / 8)
    for _ in range(MOST_POINTS):
        if last.point[index] == bound:
            return Side(stations, bound, True)
        ahead = reach(direction, last, float(np.clip(last.point[index] + sign * step, 0, width)))
        taken, rise = abs(ahead.point[index] - last.point[index]), ahead.root - last.root
        if rise > LONGEST_STRIDE and taken > SHORTEST * first:
            step = taken * max(STRIDE / rise, 0.1)
            continue
        direction = (ahead.point - last.point) / (sign * taken)
        if ahead.root > CUTOFF:
            end = _crossing(last, ahead, index, partial(reach, direction))
            return Side([*stations, end, ahead], end.point[index], False)
        step = (
            min(taken * min(STRIDE / max(rise, 1e-9), 3), width / 4)
            if taken > SHORTEST * first
            else first
        )
        stations.append(last := ahead)
    return Side(stations, bound, True)


def _crossing(
    inner: Station, outer: Station, index: int, reach: Callable[[Station, float], Station]
) -> Station:
    """By regula falsi, which is quick since the root is nearly straight."""
    if outer.root - inner.root > LONGEST_STRIDE:
        return inner
    for _ in range(MOST_REFINEMENTS):
        share = (CUTOFF - inner.root) / (outer.root - inner.root)
        found = reach(inner, inner.point[index] + share * (outer.point[index] - inner.point[index]))
        if abs(found.root - CUTOFF) < CLOSE_ENOUGH or found.root == math.inf:
            break
        inner, outer = (found, outer) if found.root < CUTOFF else (inner, found)
    return found

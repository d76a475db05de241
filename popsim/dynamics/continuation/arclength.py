"""Following a curve of solutions through its folds, by pseudo-arclength continuation.

A point is a vector whose last entry is the varied quantity's place on a `ParameterAxis`, and whose
other entries describe the state, scaled so that a distance of 1 is a large change.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np

from popsim.dynamics.magnitudes import SAME_POINT, TINY

SPAN = 2.0  # the length of an axis
# A range often ends where the model degenerates (a rate of 0), so its very ends are left out.
FIRST, LAST = 1e-9 * SPAN, (1 - 1e-9) * SPAN
LONGEST_STEP, SHORTEST_STEP = 1.5, 1e-7
TURN = 0.2  # radians a step
MOST_STEPS = 1000
# Only a short step tells a corner of the curve, or a crossing of two, from a leap to another curve.
CORNER_STEP, CROSSING_STEP = 1e-5, 2e-3
LAST_STEP = 1e-4  # how closely the edge of the valid states is approached

# A path ends with the range or the valid states, on another curve or on itself, where the state
# changes but the varied quantity no longer does, or where Newton's method fails.
End = Literal["range", "invalid", "merged", "closed", "upright", "lost"]


@dataclass(frozen=True)
class ParameterAxis:
    """A range, laid out linearly within `unit` of zero and logarithmically beyond."""

    low: float
    high: float
    unit: float

    @classmethod
    def over(cls, low: float, high: float, usual: float) -> ParameterAxis:
        if low * high > 0:
            return cls(low, high, min(abs(low), abs(high)))
        width = high - low
        return cls(low, high, max(min(width / 4, abs(usual) or width), 1e-6 * width))

    @cached_property
    def _line(self) -> tuple[float, float]:
        start, end = math.asinh(self.low / self.unit), math.asinh(self.high / self.unit)
        return start, (end - start) / SPAN

    def value(self, place: Any) -> Any:
        return self.unit * np.sinh(self._line[0] + self._line[1] * place)

    def slope(self, place: Any) -> Any:
        return self.unit * self._line[1] * np.cosh(self._line[0] + self._line[1] * place)

    def place(self, value: Any) -> Any:
        return (np.arcsinh(value / self.unit) - self._line[0]) / self._line[1]


class Curve(Protocol):
    """The equilibria or cycles of one system. Methods that take `points` take one a row."""

    @property
    def axis(self) -> ParameterAxis: ...

    @property
    def period(self) -> int: ...

    @property
    def is_map(self) -> bool: ...

    def correct(self, guesses: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """The solution on the plane through each guess; NaN where Newton's method fails."""

    def tangent(self, point: np.ndarray, along: np.ndarray) -> tuple[np.ndarray, float]:
        """The unit tangent on the side of `along`, and a sign that flips where curves cross."""

    def ending(self, path: list[np.ndarray], point: np.ndarray) -> End | None:
        """Why `point` cannot be the next on the path, if it cannot."""

    def spectra(self, points: np.ndarray) -> np.ndarray:
        """Eigenvalues, the least stable first."""

    def states(self, points: np.ndarray) -> np.ndarray:
        """(point, step of the cycle, variable)."""


def follow_both_ways(curve: Curve, start: np.ndarray) -> tuple[np.ndarray, tuple[End, End]]:
    """The whole curve through `start`, from its lower value of the quantity, and how it ends."""
    forward = np.zeros(len(start))
    forward[-1] = 1
    ahead, last = follow(curve, start, forward)
    if last == "closed":
        return ahead, (last, last)
    behind, first = follow(curve, start, -forward)
    points = np.vstack([behind[:0:-1], ahead])
    rises = points[0, -1] <= points[-1, -1]
    return (points, (first, last)) if rises else (points[::-1], (last, first))


def follow(
    curve: Curve, start: np.ndarray, along: np.ndarray, step: float = 0.05
) -> tuple[np.ndarray, End]:
    path = [start]
    tangent, sign = curve.tangent(start, along)
    outset, bend, growth = tangent, np.zeros(len(start)), 2.0
    for _ in range(MOST_STEPS if np.isfinite(tangent).all() else 0):
        here = path[-1]
        step = min(step, LONGEST_STEP, SPAN / 12 / max(abs(tangent[-1]), 1e-9))
        point = _advance(curve, here, tangent, bend, step)
        end = curve.ending(path, point) if np.isfinite(point).all() else "lost"
        if end is None:
            following, new_sign = curve.tangent(point, tangent)
            turn = float(np.linalg.norm(following - tangent))
            follows = turn < 2 * TURN or (step < CORNER_STEP and turn < 2)
            if not follows or (sign != new_sign and step > CROSSING_STEP):
                end = "lost"
        if end:
            shortest = SHORTEST_STEP if end == "lost" else LAST_STEP
            if step < shortest or end in ("merged", "upright"):
                at_edge = min(here[-1], SPAN - here[-1]) < SAME_POINT
                return np.array(path), "range" if at_edge else end
            step, growth = step / 3, 1.0
            bend = bend * (step > LAST_STEP)
            continue
        chord = point - here
        if len(path) > 3 and tangent @ outset > 0.5 and _passes(here, chord, start):
            return np.array([*path, start]), "closed"
        path.append(point)
        if not FIRST * 1.5 < point[-1] < LAST - FIRST / 2:
            return np.array(path), "range"
        bend = (following - tangent) / np.linalg.norm(chord) * (turn < 2 * TURN)
        tangent, sign = following, new_sign
        step, growth = step * min(max(TURN / (turn + 1e-9), 0.5), growth), 2.5
    return np.array(path), "lost"


def on_path(curve: Curve, path: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether each solution lies on the stretch of curve that `path` samples."""
    if len(path) < 2:
        return np.linalg.norm(points - path[0], axis=1) < SAME_POINT
    chords = np.diff(path, axis=0)
    lengths = np.linalg.norm(chords, axis=1) + TINY
    guesses, normals, near = [], [], []
    for point in points:
        shares = np.einsum("ij,ij->i", point - path[:-1], chords) / lengths**2
        misses = np.linalg.norm(path[:-1] + shares.clip(0, 1)[:, None] * chords - point, axis=1)
        best = np.argmin(misses)
        near.append(misses[best] < 0.2 * lengths[best] + SAME_POINT)
        guesses.append(path[best] + shares[best] * chords[best])
        normals.append(chords[best] / lengths[best])
    found = np.array(near, bool)
    if found.any():
        solutions = curve.correct(np.array(guesses)[found], np.array(normals)[found])
        found[found] = np.linalg.norm(solutions - points[found], axis=1) < SAME_POINT
    return found


def _advance(
    curve: Curve, here: np.ndarray, tangent: np.ndarray, bend: np.ndarray, step: float
) -> np.ndarray:
    """The next point, cut short at the end of the range. NaN if it is not where it should be."""
    guess = here + step * tangent + step**2 / 2 * bend
    point = guess.copy()
    if FIRST <= guess[-1] <= LAST or abs(tangent[-1]) < 0.1:
        point[-1] = np.clip(guess[-1], FIRST, LAST)
        [point] = curve.correct(point[None], tangent[None])
    if point[-1] < FIRST or point[-1] > LAST:
        share = (np.clip(point[-1], FIRST, LAST) - here[-1]) / (point[-1] - here[-1])
        guess, across = here + share * (point - here), np.zeros((1, len(here)))
        across[0, -1] = 1
        [point] = curve.correct(guess[None], across)
    reach = step * (0.2 if step > CORNER_STEP else 20)
    return point if np.linalg.norm(point - guess) < reach else np.full(len(here), np.nan)


def _passes(here: np.ndarray, chord: np.ndarray, target: np.ndarray) -> bool:
    share = (target - here) @ chord / (chord @ chord)
    miss = np.linalg.norm(here + share * chord - target)
    return bool(0 < share <= 1 and miss < 0.1 * np.linalg.norm(chord))

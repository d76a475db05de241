"""Where eigenvalues cross the edge of stability along a curve.

The test function is the k-th largest spectral abscissa. It is continuous, and changes sign just
when the number of growing modes does, so a neutral saddle never counts as a bifurcation.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from popsim.dynamics.continuation.arclength import SPAN, Curve
from popsim.dynamics.magnitudes import TINY
from popsim.dynamics.spectrum import abscissae, verdicts

JUMP = "jump"  # an eigenvalue leaps over the edge, at a corner of the equations
COMPLEX = 1e-7  # of its modulus: an eigenvalue with a smaller imaginary part is real
# Relative sizes of a test function at which the search for its zero ends, and at which it has one.
LOCATED, VANISHES = 1e-11, 1e-6


@dataclass(frozen=True, eq=False)
class Crossing:
    type: str
    point: np.ndarray
    after: int  # the index of the point of the path that it follows
    eigenvalue: complex
    changes_stability: bool


def refine(curve: Curve, path: np.ndarray, pieces: int) -> tuple[np.ndarray, np.ndarray]:
    """The path with more points, and their spectra.

    A step is split if it is longer than 1/`pieces` of the plot, or if an abscissa heads for zero
    fast enough to cross it and come back unseen.
    """
    spectra = curve.spectra(path)
    for _ in range(14 if len(path) > 1 else 0):
        chords = np.diff(path, axis=0)
        lengths = np.linalg.norm(chords, axis=1)
        parts = np.maximum(_plotted(curve, path) * pieces, 2 * _suspect(curve, spectra, lengths))
        parts = np.where(lengths > 1e-6, np.ceil(parts - 0.2).clip(1, 16), 1).astype(int)
        step = np.arange(len(parts)).repeat(parts - 1)
        if not len(step):
            break
        shares = np.concatenate([np.arange(1, count) / count for count in parts[parts > 1]])
        guesses = path[step] + shares[:, None] * chords[step]
        added = curve.correct(guesses, chords[step] / lengths[step, None])
        valid = np.linalg.norm(added - guesses, axis=1) < lengths[step] / 2
        if not valid.any():
            break
        path = np.insert(path, step[valid] + 1, added[valid], axis=0)
        spectra = np.insert(spectra, step[valid] + 1, curve.spectra(added[valid]), axis=0)
    return path, spectra


def find_crossings(curve: Curve, path: np.ndarray, spectra: np.ndarray) -> Iterator[Crossing]:
    signs = verdicts(spectra, curve.is_map)
    for rank in np.flatnonzero((signs > 0).any(axis=0) & (signs < 0).any(axis=0)):
        decided = np.flatnonzero(signs[:, rank])
        for change in np.flatnonzero(np.diff(signs[decided, rank])):
            a, b = decided[change : change + 2]
            # The second of a complex pair crosses with the first.
            if rank and (spectra[[a, b], rank].imag < 0).all():
                continue
            yield _locate(curve, path[a], path[b], int(rank), int(a))


def find_turns(curve: Curve, path: np.ndarray, known: list[Crossing]) -> Iterator[Crossing]:
    """Folds, from where the path turns back: for curves that know only their leading eigenvalue."""
    moves = np.diff(path[:, -1])
    turning = (moves[:-1] * moves[1:] < 0) & (np.minimum(abs(moves[:-1]), abs(moves[1:])) > 1e-9)
    for index in np.flatnonzero(turning).tolist():
        if any(old.type == "fold" and 0 <= old.after - index <= 1 for old in known):
            continue
        chord = path[index + 2] - path[index]

        def drift(point: np.ndarray, chord: np.ndarray = chord) -> float:
            return float(curve.tangent(point, chord)[0][-1])

        after = index + (drift(path[index]) * drift(path[index + 1]) > 0)
        point, found = _root(curve, path[after], path[after + 1], drift)
        yield Crossing("fold" if found else JUMP, point, after, complex(curve.is_map), False)


def _plotted(curve: Curve, path: np.ndarray) -> np.ndarray:
    """The length of each step, as a share of a plot of the path."""
    states = curve.states(path)
    rises = np.abs(np.diff(states, axis=0)) / (np.abs(states).max(axis=(0, 1)) + TINY)
    runs = np.abs(np.diff(curve.axis.value(path[:, -1]))) / (curve.axis.high - curve.axis.low)
    return np.max([rises.max(axis=(1, 2)) / 2, runs, np.abs(np.diff(path[:, -1])) / SPAN], axis=0)


def _suspect(curve: Curve, spectra: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    found, signs = abscissae(spectra, curve.is_map), verdicts(spectra, curve.is_map)
    slopes = np.diff(found, axis=0) / (lengths[:, None] + TINY)
    heading = np.zeros(slopes.shape, bool)
    heading[1:] = (found[1:-1] + 1.5 * slopes[:-1] * lengths[1:, None]) * signs[1:-1] < 0
    heading[:-1] |= (found[1:-1] - 1.5 * slopes[1:] * lengths[:-1, None]) * signs[1:-1] < 0
    return (heading & (signs[:-1] == signs[1:])).any(axis=1)


def _locate(curve: Curve, a: np.ndarray, b: np.ndarray, rank: int, after: int) -> Crossing:
    def abscissa(point: np.ndarray) -> float:
        return float(abscissae(curve.spectra(point[None]), curve.is_map)[0, rank])

    point, found = _root(curve, a, b, abscissa)
    eigenvalue = complex(curve.spectra(point[None])[0, rank])
    if abs(eigenvalue.imag) > COMPLEX * abs(eigenvalue):
        kind = "neimark_sacker" if curve.is_map else "hopf"
    elif curve.is_map and eigenvalue.real < 0:
        kind = "flip"
    else:
        chord = (b - a) / np.linalg.norm(b - a)
        (before, sign), (behind, new_sign) = curve.tangent(a, chord), curve.tangent(b, chord)
        kind = "transcritical"
        if sign != new_sign:
            crossing = _branch_point(curve, point, chord)
            point, found = (point, found) if crossing is None else (crossing, True)
        elif before[-1] * behind[-1] <= 0:
            drift = curve.tangent(point, chord)[0][-1]
            kind = "fold" if abs(drift) < 1e-3 * abs(before[-1] - behind[-1]) else kind
    return Crossing(kind if found else JUMP, point, after, eigenvalue, rank == 0)


def _root(
    curve: Curve, a: np.ndarray, b: np.ndarray, test: Callable[[np.ndarray], float]
) -> tuple[np.ndarray, bool]:
    """Where `test` changes sign on the curve between a and b, and whether it passes through zero.

    By the Illinois method, whose bracket is a pair of points on the curve: as it shrinks, its
    chord becomes an ever better guess for Newton's method.
    """
    normal = (b - a) / np.linalg.norm(b - a)
    at_a, at_b = test(a), test(b)
    scale = min(abs(at_a) + abs(at_b), 1e3 * max(min(abs(at_a), abs(at_b)), 1e-3))
    best, least = (a, abs(at_a)) if abs(at_a) < abs(at_b) else (b, abs(at_b))
    for attempt in range(70 if at_a * at_b < 0 else 0):
        share = at_b / (at_b - at_a) if attempt < 10 or attempt % 2 else 0.5
        [point] = curve.correct((b + share * (a - b))[None], normal[None])
        if not np.isfinite(point).all() or not np.isfinite(found := test(point)):
            break
        if abs(found) <= least:
            best, least = point, abs(found)
        a, at_a = (b, at_b) if found * at_b < 0 else (a, at_a / 2)
        b, at_b = point, found
        if least <= LOCATED * scale or np.linalg.norm(b - a) < 1e-13:
            break
    return best, least <= VANISHES * scale + 1e-13


def _branch_point(curve: Curve, near: np.ndarray, along: np.ndarray) -> np.ndarray | None:
    """Where two curves cross, Newton's method loses half its digits; so interpolate from around."""
    offsets = 3e-4 * np.array([-3, -2, -1, 1, 2, 3])
    points = curve.correct(near + offsets[:, None] * along, np.tile(along, (len(offsets), 1)))
    if not np.isfinite(points).all():
        return None
    shifted = curve.spectra(points) - curve.is_map
    critical = shifted[np.arange(len(points)), np.abs(shifted).argmin(axis=1)].real
    rises = np.diff(critical) / np.diff(offsets)
    if not (critical[0] * critical[-1] < 0 and np.ptp(rises) < 0.2 * np.abs(rises).min()):
        return None
    return np.polynomial.polynomial.polyfit(critical / critical[-1], points, len(points) - 1)[0]

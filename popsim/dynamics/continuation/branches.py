"""A followed curve with its stability and bifurcations, and the bookkeeping that finds them all."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from popsim.dynamics.continuation.arclength import SPAN, Curve, End, follow_both_ways, on_path
from popsim.dynamics.continuation.crossings import Crossing, find_crossings, refine
from popsim.dynamics.magnitudes import SAME_POINT
from popsim.dynamics.spectrum import verdicts

MOST_BRANCHES = 200
Seeds = Iterable[tuple[Curve, np.ndarray]]  # curves, each with points that lie on it
# Bifurcations often lie at round values, where a search would find a multiple root. So places are
# set off by these shares: about the middle of an interval, and just inside the end of the range.
OFF_CENTRE, OFF_END = 0.4812, 1.37e-4


@dataclass(frozen=True, eq=False)
class Branch:
    curve: Curve
    path: np.ndarray
    stable: np.ndarray
    crossings: list[Crossing]
    ends: tuple[End, End]


def examine(curve: Curve, path: np.ndarray, ends: tuple[End, End], pieces: int) -> Branch:
    path, spectra = refine(curve, path, pieces)
    stable = verdicts(spectra, curve.is_map)[:, 0] < 0
    return Branch(curve, path, stable, list(find_crossings(curve, path, spectra)), ends)


def slices(count: int) -> np.ndarray:
    """Places at which to look for equilibria."""
    return SPAN * np.concatenate([(np.arange(count) + OFF_CENTRE) / count, [OFF_END, 1 - OFF_END]])


def explore(
    seeds_at: Callable[[np.ndarray], Seeds], places: np.ndarray, pieces: int, beside: float
) -> list[Branch]:
    """Follow each seed that lies on no branch yet.

    A branch may live only between two slices, but unless it is a closed loop it meets another at
    a transcritical point. So the search is repeated at a distance of `beside` from each of those.
    """
    branches: list[Branch] = []
    searched: list[float] = []
    while len(places) and len(branches) < MOST_BRANCHES:
        for curve, points in seeds_at(places):
            for branch in branches:
                if branch.curve is curve:
                    points = points[~on_path(curve, branch.path, points)]
            while len(points) and len(branches) < MOST_BRANCHES:
                branches.append(examine(curve, *follow_both_ways(curve, points[0]), pieces))
                points = points[1:][~on_path(curve, branches[-1].path, points[1:])]
        crossings = [crossing for branch in branches for crossing in branch.crossings]
        meetings = np.unique([c.point[-1].round(9) for c in crossings if c.type == "transcritical"])
        gaps = np.minimum(np.diff([0, *meetings, SPAN]) * OFF_CENTRE, beside)
        new = ~np.isin(meetings, searched)
        places = np.concatenate([(meetings - gaps[:-1])[new], (meetings + gaps[1:])[new]])
        places = places[np.concatenate([gaps[:-1][new], gaps[1:][new]]) > SAME_POINT]
        searched.extend(meetings)
    return branches

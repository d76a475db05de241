"""All branches of a local system over a range: equilibria, and the cycles that doubling gives."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from popsim.analysis.dynamics.branches import MOST_BRANCHES, Branch, Seeds, examine, explore, slices
from popsim.analysis.dynamics.continuation import FIRST, LAST, Axis, follow
from popsim.analysis.dynamics.fixed_points import search_notices
from popsim.analysis.dynamics.orbits import Orbits
from popsim.analysis.dynamics.roots import Roots, find_roots
from popsim.analysis.dynamics.system import LocalSystem
from popsim.errors import Notice

PIECES = 100


def local_branches(
    system: LocalSystem, axis: Axis, count: int, max_period: int
) -> tuple[list[Branch], list[Notice]]:
    curves: dict[tuple[int, ...], Orbits] = {}
    searches: list[Roots] = []

    def seeds_at(places: np.ndarray) -> Seeds:
        found = find_roots(system, axis.value(places), starts=48)
        searches.extend(found)
        points: dict[tuple[int, ...], list[np.ndarray]] = {}
        for place, roots in zip(places, found, strict=True):
            for state in roots.isolated:
                face = tuple(np.flatnonzero((state != 0) | system.signed).tolist())
                curve = curves.setdefault(face, Orbits(system, axis, np.array(face, int)))
                points.setdefault(face, []).append(curve.point(state, place))
        return [(curves[f], np.array(points[f])) for f in sorted(points, key=lambda f: (len(f), f))]

    branches = explore(seeds_at, slices(count), PIECES, beside=2e-3)
    for branch in branches:  # grows as it is read
        if 2 * branch.curve.period <= max_period and len(branches) < MOST_BRANCHES:
            _add_doublings(branch, branches)
    return [_feasible(branch) for branch in branches], list(search_notices(system, searches))


def _add_doublings(parent: Branch, branches: list[Branch]) -> None:
    assert isinstance(parent.curve, Orbits)
    for flip in parent.crossings:
        born = parent.curve.doubled(flip.point) if flip.type == "flip" else None
        if born is None:
            continue
        cycles, first, direction = born
        if not np.isfinite(first).all():
            birth = cycles.point(
                np.tile(parent.curve.states(flip.point[None]), (2, 1)), flip.point[-1]
            )
            branches.append(Branch(cycles, birth[None], np.zeros(1, bool), [], ("merged", "lost")))
        elif FIRST < first[-1] < LAST and not any(_returns_to(b, cycles, first) for b in branches):
            path, end = follow(cycles, first, direction, step=0.01)
            branches.append(examine(cycles, path, ("merged", end), PIECES))


def _returns_to(branch: Branch, cycles: Orbits, first: np.ndarray) -> bool:
    """Whether a branch that was born at another flip ends at this one."""
    if branch.path.shape[1] != len(first) or branch.curve.period != cycles.period:
        return False
    [orbit], [last] = cycles.states(first[None]), branch.curve.states(branch.path[-1:])
    phases = [np.roll(orbit, shift, axis=0) for shift in range(cycles.period)]
    if branch.ends[1] in ("merged", "invalid") and abs(branch.path[-1, -1] - first[-1]) < 1e-3:
        return any(np.allclose(phase, last, rtol=0.03, atol=0) for phase in phases)
    return False


def _feasible(branch: Branch) -> Branch:
    curve = branch.curve
    assert isinstance(curve, Orbits)
    kept = [
        crossing
        for crossing in branch.crossings
        if crossing.changes_stability or curve.is_feasible(crossing.point, crossing.eigenvalue)
    ]
    return replace(branch, crossings=kept)

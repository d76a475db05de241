"""All branches of a local system over a range: its equilibria, and their cycles."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from popsim.dynamics.continuation.arclength import ParameterAxis
from popsim.dynamics.continuation.branches import Branch, Seeds, explore, slices
from popsim.dynamics.continuation.cycles import with_cycles
from popsim.dynamics.continuation.orbits import Orbits
from popsim.dynamics.fixed_points import search_notices
from popsim.dynamics.roots import Roots, find_roots
from popsim.dynamics.spectrum import NEUTRAL, eigenvalues
from popsim.dynamics.system import LocalSystem
from popsim.errors import Notice

PIECES = 100
SLICES = 24


def local_branches(
    system: LocalSystem,
    axis: ParameterAxis,
    count: int,
    max_period: int,
    kind: Callable[[LocalSystem, ParameterAxis, np.ndarray], Orbits] = Orbits,
) -> tuple[list[Branch], list[Notice]]:
    """`kind` makes the curve of the equilibria at which some variables are present."""
    curves: dict[tuple[int, ...], Orbits] = {}
    searches: list[Roots] = []

    def seeds_at(places: np.ndarray) -> Seeds:
        found = find_roots(system, axis.value(places), starts=48)
        searches.extend(found)
        points: dict[tuple[int, ...], list[np.ndarray]] = {}
        for place, roots in zip(places, found, strict=True):
            for state in roots.isolated:
                face = tuple(np.flatnonzero((state != 0) | system.signed).tolist())
                curve = curves.setdefault(face, kind(system, axis, np.array(face, int)))
                points.setdefault(face, []).append(curve.point(state, place))
        return [(curves[f], np.array(points[f])) for f in sorted(points, key=lambda f: (len(f), f))]

    branches = explore(seeds_at, slices(count), PIECES, beside=2e-3)
    if system.is_map and max_period > 1:
        branches = with_cycles(branches, max_period, PIECES)
    notices = list(search_notices(system, searches))
    if any(map(_is_never_isolated, branches)):
        branches = [branch for branch in branches if not _is_never_isolated(branch)]
        message = (
            "Some equilibria lie on a line of them, and were not followed. The history decides "
            "which is reached, as when one variable counts those who are waiting out a delay. "
            "Leave that variable out, or add births and deaths."
        )
        notices.append(Notice("equilibria_not_isolated", message))
    return [_feasible(branch) for branch in branches], notices


def _is_never_isolated(branch: Branch) -> bool:
    """Under delays a total can be conserved with part of it in the past. Its root stays at 0."""
    curve = branch.curve
    assert isinstance(curve, Orbits)
    if not curve.system.has_delays or len(branch.path) < 2:
        return False
    values = curve.axis.value(branch.path[:, -1])
    jacobians = curve.system.jacobian(curve.states(branch.path)[:, 0], values)
    sizes = np.abs(eigenvalues(jacobians, is_map=False))
    return bool((sizes.min(axis=1) <= NEUTRAL * sizes.max(axis=1)).all() and sizes.any())


def _feasible(branch: Branch) -> Branch:
    curve = branch.curve
    assert isinstance(curve, Orbits)
    kept = [
        crossing
        for crossing in branch.crossings
        if crossing.changes_stability or curve.is_feasible(crossing.point, crossing.eigenvalue)
    ]
    return replace(branch, crossings=kept)

"""The cycles that belong with a map's equilibria: those of its period-doubling cascades."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from popsim.dynamics.continuation.arclength import FIRST, LAST, follow, follow_both_ways, on_path
from popsim.dynamics.continuation.branches import MOST_BRANCHES, Branch, examine
from popsim.dynamics.continuation.orbits import BIRTH, Birth, Orbits

TRANSIENT = 200  # steps
BESIDE = 0.97  # of an unstable equilibrium: the start from which the model is stepped


def with_cycles(equilibria: list[Branch], max_period: int, pieces: int) -> list[Branch]:
    """The branches, then every branch of cycles that is joined to them or that they lead to."""
    branches = list(equilibria)

    def add(cycles: Orbits, guess: np.ndarray, direction: np.ndarray | None = None) -> None:
        """Follow a branch from its birth in `direction`, or else both ways, unless it is known."""
        normal = np.eye(len(guess))[-1] if direction is None else direction
        [point] = cycles.correct(guess[None], normal[None])
        if not np.isfinite(point).all():
            if direction is not None:
                branches.append(
                    Branch(cycles, guess[None], np.zeros(1, bool), [], ("merged", "lost"))
                )
        elif _is_new(cycles, point, branches):
            if direction is None:
                path, ends = follow_both_ways(cycles, point)
            else:
                path, end = follow(cycles, point, direction, step=0.01)
                ends = "merged", end
            branches.append(examine(cycles, path, ends, pieces))

    attractors = (seed for branch in equilibria for seed in _attractors(branch, max_period))
    for index, branch in enumerate(branches):  # which grows as it is read
        if len(branches) >= MOST_BRANCHES:
            break
        for birth in _births(branch, max_period):
            add(birth.cycles, birth.guess, birth.direction)
        for parent in _parents(branch):
            add(*parent)
        while index == len(branches) - 1 and (seed := next(attractors, None)):
            add(*seed)
    return branches


def _curve(branch: Branch) -> Orbits:
    assert isinstance(branch.curve, Orbits)
    return branch.curve


def _births(parent: Branch, max_period: int) -> Iterator[Birth]:
    curve = _curve(parent)
    for crossing in parent.crossings:
        birth = None
        if crossing.type == "flip" and 2 * curve.period <= max_period:
            birth = curve.doubled(crossing.point)
        elif crossing.type == "transcritical" and curve.period > 1:
            birth = curve.invaded(crossing.point)
        if birth:
            yield birth


def _parents(branch: Branch) -> Iterator[tuple[Orbits, np.ndarray]]:
    """The cycles into which a branch merges: of half its period, or without one of its species."""
    curve = _curve(branch)
    for side in (0, -1):
        if curve.period == 1 or branch.ends[side] != "merged" or len(branch.path) == 1:
            continue
        orbits = curve.states(branch.path)
        orbit, half = orbits[side], curve.period // 2
        if curve.swing(branch.path[side]) < 10 * BIRTH:
            parent, orbit = replace(curve, period=half), (orbit[:half] + orbit[half:]) / 2
        else:
            kept = np.abs(orbit).max(axis=0) > 1e-3 * np.abs(orbits).max(axis=(0, 1))
            parent = replace(curve, present=np.flatnonzero(kept | curve.system.signed))
        if parent.period > 1:
            yield parent, parent.point(orbit, branch.path[side, -1])


def _attractors(branch: Branch, max_period: int) -> Iterator[tuple[Orbits, np.ndarray]]:
    """Where the map settles from beside an equilibrium whose flip lies outside the range."""
    curve = _curve(branch)
    points = branch.path[:: max(len(branch.path) // 32, 1)]
    spectra = curve.spectra(points)
    points = points[((spectra.imag == 0) & (spectra.real < -1)).any(axis=1)]
    if not (len(points) and len(curve.present)) or any(c.type == "flip" for c in branch.crossings):
        return
    starts, places = curve.states(points)[:, 0], points[:, -1]
    steps = curve.system.iterate(BESIDE * starts, curve.axis.value(places))
    tails = np.array(list(itertools.islice(steps, TRANSIENT, TRANSIENT + 2 * max_period)))
    for period in (2**k for k in range(1, max_period.bit_length())):
        for tail, start, place in zip(tails.swapaxes(0, 1), starts, places, strict=True):
            orbit, again = tail[:period], tail[period : 2 * period]
            present = curve.system.signed | (orbit.max(axis=0) > 1e-6 * start)
            cycles = replace(curve, period=period, present=np.flatnonzero(present))
            guess = cycles.point(orbit, place)
            repeats = np.allclose(orbit[:, present], again[:, present], rtol=1e-2, atol=0)
            if repeats and cycles.swing(guess) > 3 * BIRTH:
                yield cycles, guess


def _is_new(cycles: Orbits, point: np.ndarray, branches: list[Branch]) -> bool:
    """Whether this is a valid cycle of its full period, and on no known branch in any phase."""
    orbit, value = cycles.states(point[None]), cycles.axis.value(point[-1])
    valid = FIRST < point[-1] < LAST and cycles.system.allows(orbit, value).all()
    if not valid or cycles.swing(point) < BIRTH / 3:
        return False
    shifts = len(cycles.present) * np.arange(cycles.period)
    phases = np.array([np.append(np.roll(point[:-1], shift), point[-1]) for shift in shifts])
    for branch in branches:
        curve = _curve(branch)
        if curve.period != cycles.period or not np.array_equal(curve.present, cycles.present):
            continue
        if on_path(curve, branch.path, phases).any() or _ends_beside(branch, phases):
            return False
    return True


def _ends_beside(branch: Branch, points: np.ndarray) -> bool:
    """Whether one of the points lies in the gap between a branch and the one it merges into."""
    orbits, others = branch.curve.states(branch.path), branch.curve.states(points)
    reach = 0.02 * np.abs(orbits).max(axis=(0, 1))
    return any(
        branch.ends[side] == "merged"
        and abs(branch.path[side, -1] - points[0, -1]) < 2e-3
        and (np.abs(others - orbits[side]) <= reach).all(axis=(1, 2)).any()
        for side in (0, -1)
    )

"""The `bifurcations` metric: the list of points, and the branches on which they lie."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from popsim.dynamics import components
from popsim.dynamics.autonomy import NotAnalysableError
from popsim.dynamics.continuation.branches import MOST_BRANCHES, Branch
from popsim.dynamics.continuation.crossings import JUMP
from popsim.dynamics.continuation.local import SLICES, local_branches
from popsim.dynamics.continuation.varied import Varied, varied
from popsim.dynamics.findings import Findings, unmeasured
from popsim.dynamics.magnitudes import TINY
from popsim.dynamics.spatial.ripples import UniformStates
from popsim.dynamics.structures import check_size
from popsim.equations.tree import labels
from popsim.errors import Notice
from popsim.spec.experiment import Experiment
from popsim.system import machine

SAME_PLACE, SAME_STATE = 1e-7, 1e-4  # within which two bifurcations are one; the second relative
# How far short of a bifurcation a branch may end, by why it ended, and still be drawn up to it.
REACH = {"merged": 0.02, "invalid": 2e-3, "lost": 2e-4}
# Warnings that mean that some equilibria were not looked at.
GAPS = (
    "no_equilibrium",
    "equilibria_not_isolated",
    "search_incomplete",
    "branch_lost",
    "branch_upright",
    "no_convergence",
)


@dataclass(frozen=True, eq=False)
class SpecialPoint:
    """A bifurcation, apart from the curve on which it was found."""

    type: str
    place: float
    orbit: np.ndarray  # (step of the cycle, variable)
    wavelength: float | None  # of the ripple that begins to grow there


def bifurcations(experiment: Experiment) -> Findings:
    """`bifurcations` and `branches`, over the range that the experiment's metrics give."""
    key = varied(experiment)
    spatial = experiment.settings.metrics.bifurcations.spatial
    try:
        with np.errstate(all="ignore"), machine.one_blas_thread() if spatial else nullcontext():
            branches, notices = _branches(key)
    except NotAnalysableError as refusal:
        return unmeasured(refusal.code, f"bifurcations is null. {refusal}")
    named = partial(components.named, experiment.model)
    specials = _specials(branches)
    listed = [
        {
            "type": special.type,
            "value": float(key.axis.value(special.place)),
            "period": len(special.orbit),
            "state": named(max(special.orbit.tolist())),
            **({"wavelength": special.wavelength} if spatial else {}),
        }
        for special in specials
        if special.type != JUMP
    ]
    rows: list[dict[str, Any]] = []
    for branch in branches:
        places, orbits, stable = _drawn(branch, specials)
        along, period = key.axis.value(places).tolist(), branch.curve.period
        for step in range(period):
            index = rows[-1]["index"] + 1 if rows else 0
            states = list(map(named, orbits[:, step]))
            rows += [
                {"index": index, "value": value, "period": period, "stable": flag, "state": state}
                for value, flag, state in zip(along, stable, states, strict=True)
            ]
    notices += _gaps(key, branches, specials)
    # An empty list says that there are none, which a search with gaps cannot know.
    unknown = not listed and any(notice.code in GAPS for notice in notices)
    values = {"bifurcations": None if unknown else listed, "branches": rows}
    return Findings(values, tuple(dict.fromkeys(notices)))


def _branches(key: Varied) -> tuple[list[Branch], list[Notice]]:
    options = key.experiment.settings.metrics.bifurcations
    check_size(key.experiment.model)
    if options.spatial:
        from popsim.dynamics.spatial.branches import spatial_branches

        return spatial_branches(key, options.slices)
    system, count = key.local_system(), options.slices or SLICES
    branches, notices = local_branches(system, key.axis, count, options.max_period)
    if system.varied not in labels(system.equations):
        message = f"{key.written} does not enter the local equations, so nothing bifurcates."
        fix = "Vary another, or add `spatial: true` if it acts through dispersal or the habitat."
        notices.append(Notice("no_effect", f"{message} {fix}"))
    return branches, notices


def _specials(branches: list[Branch]) -> list[SpecialPoint]:
    """Each once, though two branches share a transcritical point."""
    found: list[SpecialPoint] = []
    for branch in branches:
        sizes = np.abs(branch.curve.states(branch.path)).max(axis=(0, 1))
        for crossing in branch.crossings:
            [orbit] = branch.curve.states(crossing.point[None])
            wavelength = None
            if isinstance(branch.curve, UniformStates) and crossing.changes_stability:
                wavelength = branch.curve.wavelength(crossing.point)
            new = SpecialPoint(crossing.type, float(crossing.point[-1]), orbit + 0.0, wavelength)
            if not any(_same(old, new, sizes) for old in found):
                found.append(new)
    return sorted(found, key=lambda special: (round(special.place, 9), special.orbit.tolist()))


def _same(a: SpecialPoint, b: SpecialPoint, sizes: np.ndarray) -> bool:
    if (a.type, len(a.orbit)) != (b.type, len(b.orbit)) or abs(a.place - b.place) > SAME_PLACE:
        return False
    first, second = np.sort(a.orbit, axis=0), np.sort(b.orbit, axis=0)
    return bool(np.all(np.abs(first - second) <= SAME_STATE * np.abs(first) + 1e-9 * sizes))


def _drawn(
    branch: Branch, specials: list[SpecialPoint]
) -> tuple[np.ndarray, np.ndarray, list[bool]]:
    """A branch's points, with its bifurcations and those at which it meets another branch.

    A bifurcation counts as stable if it bounds a stable stretch, so that a solid line reaches it.
    """
    path, stable = branch.path, branch.stable
    crossings = sorted(
        branch.crossings, key=lambda c: (c.after, np.linalg.norm(c.point - path[c.after]))
    )
    if crossings:
        after = np.array([crossing.after for crossing in crossings])
        path = np.insert(path, after + 1, [crossing.point for crossing in crossings], axis=0)
        bounding = [crossing.changes_stability for crossing in crossings]
        stable = np.insert(stable, after + 1, bounding)
    places, orbits, flags = list(path[:, -1]), list(branch.curve.states(path)), stable.tolist()
    for side in (0, -1):
        if meeting := _meeting(branch, side, specials):
            at = len(places) if side else 0
            places.insert(at, meeting[0])
            orbits.insert(at, meeting[1])
            flags.insert(at, flags[side])
    return np.array(places), np.array(orbits) + 0.0, flags


def _meeting(
    branch: Branch, side: int, specials: list[SpecialPoint]
) -> tuple[float, np.ndarray] | None:
    """The transcritical point or flip at which a branch ends, in the phase of its last orbit."""
    # Newton's method may fail just short of one, where several branches meet at once.
    reach = REACH.get(branch.ends[side], 0)
    if not reach or len(branch.path) == 1:
        return None
    orbits, place = branch.curve.states(branch.path), branch.path[side, -1]
    orbit, sizes = orbits[side], np.abs(orbits).max(axis=(0, 1)) + TINY
    candidates = [
        (special.place, np.roll(np.resize(special.orbit, orbit.shape), shift, axis=0))
        for special in specials
        if abs(special.place - place) < reach
        and (special.type, len(orbit) / len(special.orbit)) in (("transcritical", 1), ("flip", 2))
        for shift in range(len(special.orbit))
    ]
    misses = [float(np.max(np.abs(other - orbit) / sizes)) for _, other in candidates]
    return candidates[int(np.argmin(misses))] if misses and min(misses) < 0.05 else None


def _gaps(key: Varied, branches: list[Branch], specials: list[SpecialPoint]) -> Iterator[Notice]:
    where = key.described
    for special in specials:
        if special.type == JUMP:
            yield Notice(
                "stability_jumps",
                f"Stability changes abruptly at {where(special.place)}, as it does at a corner of "
                "min, max, abs or where. That is no smooth bifurcation, and is not listed.",
            )
    for branch in branches:
        for side in (0, -1):
            end, point = branch.ends[side], branch.path[side]
            if end == "upright":
                yield Notice(
                    "branch_upright",
                    f"At {where(point[-1])} a branch turns upright, as it does where a front in a "
                    "long habitat neither advances nor retreats. It was not followed further, and "
                    "any fold there is not listed. A shorter habitat shows it.",
                )
            if end == "lost" and not _meeting(branch, side, specials):
                yield Notice(
                    "branch_lost",
                    f"A branch of period {branch.curve.period} could not be followed past "
                    f"{where(point[-1])}, so bifurcations beyond may be missing. If the equations "
                    "have no step or corner there, try a narrower range.",
                )
    if len(branches) >= MOST_BRANCHES:
        message = f"The search stopped at {MOST_BRANCHES} branches. Narrow the range."
        yield Notice("search_incomplete", message)
    if not branches:
        message = "No isolated equilibrium was found in the range, so there was none to follow."
        yield Notice("no_equilibrium", f"{message} Start `initial` near one, if there is one.")

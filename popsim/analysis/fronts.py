"""The speed of a front, where it has one."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from popsim.analysis.front_track import LEFT, RIGHT
from popsim.analysis.outcomes import Kind, objects
from popsim.analysis.run import Columns, Run
from popsim.equations.tree import labels
from popsim.errors import Notice
from popsim.spec.experiment import Experiment
from popsim.spec.landscape import is_auto

FRONT_KINDS: dict[str, Kind] = {
    "wave_speed": "number",
    "wave_speed_left": "number",
    "front_regime": "text",
}
FRONT_REGIMES = ("constant", "accelerating", "stalled", "retreating")
FEWEST_STEPS = 6
STEADY = 0.1  # the relative change in speed, between the last two quarters, that still counts


@dataclass(frozen=True)
class Motion:
    speed: float = math.nan
    regime: str | None = None
    notices: tuple[Notice, ...] = ()


def fronts(run: Run) -> Columns:
    right, left = _motion(run, RIGHT), _motion(run, LEFT)
    # A symmetric invasion would say everything twice.
    told = {notice.code for notice in right.notices}
    for notice in right.notices:
        run.warn(notice.code, notice.message)
    for notice in left.notices:
        if notice.code not in told:
            run.warn(f"left_{notice.code}", f"On the left: {notice.message}")
    return {
        "wave_speed": np.array([right.speed]),
        "wave_speed_left": np.array([left.speed]),
        "front_regime": objects([right.regime]),
    }


def _motion(run: Run, side: int) -> Motion:
    track, experiment = run.track, run.experiment
    assert track is not None
    clean = track.clean_until(side)
    outward = track.samples[: -(-clean // track.every), side] * (1 if side == RIGHT else -1)
    path = outward[(len(outward) - 1) // 2 :]
    notices = []
    if clean <= experiment.steps:
        used = (
            "Only earlier steps are used" if clean > FEWEST_STEPS else "It has no speed to measure"
        )
        wider = _more_room(experiment)
        message = f"The front is near the edge from step {clean}. {used}; {wider}."
        notices.append(Notice("front_reached_edge", message))
    if len(outward) <= FEWEST_STEPS:
        short = Notice(
            "too_few_steps", f"A front's speed needs {FEWEST_STEPS} steps. Raise `steps`."
        )
        return Motion(notices=tuple(notices or [short]))
    if np.isnan(path).any():
        message = (
            f"There is no front: at some late step nothing is above the level {track.level:g}. If "
            "the population lives at lower densities, lower metrics.wave_speed.level."
        )
        vanished = np.isnan(path[-1]) and not np.isnan(outward).all()
        return Motion(
            math.nan, "retreating" if vanished else None, (*notices, Notice("no_front", message))
        )

    interval, dx = track.every * experiment.dt, experiment.grid.dx
    advances = np.diff(path)
    speed = float(path[-1] - path[0]) / len(advances) / interval
    early, late = _quarter_speeds(advances, dx)
    changes = f"from {early / interval:.3g} to {late / interval:.3g}"
    if early > 0 and late > early:
        message = (
            f"The front has no wave speed: it accelerates, {changes} in the last half of the run. "
            "Fat tails without an Allee effect do so for ever; otherwise raise `steps`."
        )
        return Motion(math.nan, "accelerating", (*notices, Notice("front_accelerating", message)))
    stalled = abs(path[-1] - path[0]) < dx / 2
    if speed > 0 and not stalled and _bound_to_accelerate(run):
        message = (
            f"The front has no wave speed, though it moves at about {speed:.3g} for now: the "
            "population grows when rare and its kernel has a fat tail, so it speeds up for ever."
        )
        return Motion(math.nan, "accelerating", (*notices, Notice("front_accelerating", message)))
    if early != late:
        message = (
            f"The front's speed is still changing, {changes}; this is its mean. Raise `steps`."
        )
        notices.append(Notice("front_unsettled", message))
    return Motion(
        speed, "stalled" if stalled else "constant" if speed > 0 else "retreating", tuple(notices)
    )


def _more_room(experiment: Experiment) -> str:
    if is_auto(experiment.settings.space):
        return "`extent: auto` can widen no further, so use fewer steps or a larger dx"
    if experiment.grid.lattice or experiment.habitat is not None:
        return "use a larger grid, or fewer steps"
    return "use a wider extent, or `extent: auto`"


def _bound_to_accelerate(run: Run) -> bool:
    """What the equations say, where the speed grows too gently for a short run to show it."""
    experiment = run.experiment
    if experiment.settings.floor or not getattr(run.stepper, "exact_tails", False):
        return False
    kernels = labels(experiment.model.expressions, "disperse")
    spread = [k for k in kernels if experiment.settings.dispersal[k].kernel != "neighbours"]
    if all(experiment.kernel(name).moment_limit() for name in spread):
        return False
    from popsim.analysis.dynamics import linear_speed

    return any(notice.code == "fat_tails" for notice in linear_speed(experiment).notices)


def _quarter_speeds(advances: np.ndarray, dx: float) -> tuple[float, float]:
    """The mean advance in each half of `advances`; the same twice, unless they really differ.

    They must differ by more than STEADY, by half a cell in all, and by three standard errors.
    """
    half = len(advances) // 2
    early, late = float(advances[:half].mean()), float(advances[-half:].mean())
    time = np.arange(len(advances)) - (len(advances) - 1) / 2
    scatter = np.std(advances - time * (time * advances).sum() / (time * time).sum())
    least = max(
        STEADY * min(abs(early), abs(late)), dx / 2 / half, 3 * scatter * math.sqrt(2 / half)
    )
    return (early, late) if abs(late - early) > least else (early, early)

"""Runs that rest on an unstable state, held there by a symmetric start or by round-off."""

import numpy as np

from popsim.dynamics.magnitudes import TINY
from popsim.metrics.extension import borrowed, continued
from popsim.metrics.run import Run

NUDGE, DEPARTURE = 1e-5, 1e-2  # relative; the second is well above what a fixed point may drift
LOOKS = (12, 24, 48, 96, 192, 384)  # steps. A nudge is followed only for as long as it grows
NEGLIGIBLE = 1e-6  # of its peak: a variable's size counts as at least this


def warn_of_unstable_rest(run: Run, members: np.ndarray) -> None:
    """For members at a fixed point. What is absent stays so: invasion is not tested."""
    if members.size and (members := members[_departs(run, members, NUDGE)]).size:
        message = (
            f"The run rests on an unstable state: a change of {NUDGE:g} in it grows. Only a "
            "symmetric start or round-off holds it there. Disturb the start, or add noise."
        )
        # A rule that changes with t may move the state by itself.
        run.warn("unstable_state", message, members[~_departs(run, members, 0)])


def _departs(run: Run, members: np.ndarray, nudge: float) -> np.ndarray:
    with borrowed(run, members) as (experiment, stepper):
        by_member = experiment.axes.by_member
        rest = np.array([by_member(field) for field in stepper.frame().values()])
        floors = NEGLIGIBLE * run.summary.highest[:, members] + TINY
        sizes = np.maximum(np.abs(rest).max(axis=2), floors[: len(rest)])
        generator = np.random.default_rng(0)
        for field in stepper.snapshot().values():  # alike in every member
            field *= 1 + nudge * generator.uniform(-1, 1, experiment.grid.shape)

        growing, departed = np.ones(len(members), bool), np.zeros(len(members), bool)
        taken, last = 0, np.zeros(len(members))
        for steps in LOOKS:
            continued(experiment, stepper, steps - taken, taken)
            pairs = zip(map(by_member, stepper.frame().values()), rest, strict=True)
            gap = np.max([np.abs(now - then).max(axis=1) for now, then in pairs] / sizes, axis=0)
            departed |= growing & (gap > DEPARTURE)
            growing &= ~departed & (gap > 1.01 * last) & (gap > nudge / 100)
            if not growing.any():
                break
            taken, last = steps, gap
    return departed

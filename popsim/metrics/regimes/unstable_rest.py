"""Runs that rest on an unstable state, held there by a symmetric start or by round-off."""

import numpy as np

from popsim.dynamics.magnitudes import TINY
from popsim.metrics.extension import borrowed, continued, nudge
from popsim.metrics.run import Run

NUDGE, DEPARTURE = 1e-5, 1e-2  # relative; the second is well above what a fixed point may drift
LOOKS = (12, 24, 48, 96, 192, 384)  # steps. A nudge is followed only for as long as it grows
FLOW_LOOKS = (*LOOKS[1:], 768)  # measured steps: up to about four times the run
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


def _departs(run: Run, members: np.ndarray, size: float) -> np.ndarray:
    """The state is uniform, so its least and greatest values show how far it has moved."""
    count = len(run.experiment.model.variables)
    rest = run.summary.last[1:, :count][..., members]
    floors = NEGLIGIBLE * run.summary.highest[:count, members] + TINY
    sizes = np.maximum(np.abs(rest).max(axis=0), floors)
    with borrowed(run, members) as (experiment, stepper):
        nudge(experiment, stepper, size, -1, 1)
        growing, departed = np.ones(len(members), bool), np.zeros(len(members), bool)
        taken, last = 0, np.zeros(len(members))
        for steps in FLOW_LOOKS if experiment.model.form == "flow" else LOOKS:
            log = continued(experiment, stepper, steps - taken, taken)
            now = np.array([log.lows[-1, :count], log.highs[-1, :count]])
            gap = np.nan_to_num(np.abs(now - rest) / sizes, nan=np.inf).max(axis=(0, 1))
            departed |= growing & (gap > DEPARTURE)
            growing &= ~departed & (gap > 1.01 * last) & (gap > size / 100)
            if growing.sum() <= len(members) // 4:
                break
            taken, last = steps, gap
        else:
            return departed
    if growing.any():  # so few that it is quicker to start again with them alone
        departed[growing] = _departs(run, members[growing], size)
    return departed

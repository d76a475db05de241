"""Whether a pattern repeats as its totals do.

A ripple can flip or travel and keep every total, and so can a cohort that moves through classes.
"""

import numpy as np

from popsim.metrics.extension import borrowed, by_member, continued
from popsim.metrics.run import Run

STILL = 0.01  # of the peak: how far a cell may drift, at its present rate, in another run as long
LASTING = 0.05  # of its swing: the same, for a cycle that is not just a dying oscillation


def pattern_period(run: Run, member: int, period: int, variables: list[str]) -> int | None:
    """The least multiple of the totals' period after which every cell repeats, if there is one."""
    experiment = run.experiment.measured
    is_map = experiment.model.form == "map"
    longest = experiment.settings.metrics.regime.max_period if is_map else period
    with borrowed(run, np.array([member])) as (experiment, stepper):
        last = [stepper.field(variable).copy() for variable in variables]
        swing = 0.0
        for steps in range(period, longest + 1, period):
            continued(experiment, stepper, period, steps - period)
            change = max(
                np.abs(stepper.field(variable) - field).max() / np.abs(field).max()
                for variable, field in zip(variables, last, strict=True)
            )
            drift = change * experiment.steps / steps
            if drift <= (LASTING * swing if swing else STILL):
                return steps
            swing = max(swing, change)
    return None


def classes_move(run: Run, members: np.ndarray, period: int, living: np.ndarray) -> np.ndarray:
    """(variable, member): whether its classes have changed, a period of the totals later."""
    moves = living.copy()
    with borrowed(run, members) as (experiment, stepper):
        last = [by_member(experiment, field).copy() for field in stepper.frame().values()]
        continued(experiment, stepper, period)
        for row, before, field in zip(moves, last, stepper.frame().values(), strict=True):
            change = np.abs(by_member(experiment, field) - before).max(axis=(1, 2))
            row &= change * experiment.steps / period > STILL * np.abs(before).max(axis=(1, 2))
    return moves

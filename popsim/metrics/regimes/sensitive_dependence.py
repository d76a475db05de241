"""Sensitive dependence: continue a run twice, once from a slightly nudged state.

The two go one after the other on the run's own stepper, so this costs one copy of the state and no
compiling.
"""

import numpy as np

from popsim.metrics.extension import borrowed, continued, nudge
from popsim.metrics.run import Run

NUDGE = 1e-11  # relative


def perturbation_gaps(run: Run, members: np.ndarray, steps: int, size: np.ndarray) -> np.ndarray:
    """The widest gap between the two runs' totals, relative to `size`, in three stretches.

    These are the first four steps, the second quarter, and the last quarter.
    """
    with borrowed(run, members) as (experiment, stepper):
        plain = continued(experiment, stepper, steps).sums[:, : len(size)]
    with borrowed(run, members) as (experiment, stepper):
        nudge(experiment, stepper, NUDGE, 0.5, 1.5)
        nudged = continued(experiment, stepper, steps).sums[:, : len(size)]

    quarter = steps // 4
    stretches = slice(4), slice(quarter, 2 * quarter), slice(-quarter, None)
    return np.array(
        [(np.abs(nudged[s] - plain[s]).max(axis=0) / size).max(axis=0) for s in stretches]
    )

"""Sensitive dependence: continue a run twice, once from a slightly nudged state.

The two go one after the other on the run's own stepper, so this costs one copy of the state and no
compiling.
"""

import numpy as np

from popsim.engine.loop import Stepper
from popsim.metrics.extension import borrowed, continued
from popsim.metrics.run import Run
from popsim.spec.experiment import Experiment

NUDGE = {"map": 1e-11, "flow": 1e-9}  # relative; a flow's must stand above its integration error
PIECE = 65_536  # cells nudged at once


def perturbation_gaps(run: Run, members: np.ndarray, steps: int, size: np.ndarray) -> np.ndarray:
    """The widest gap between the two runs' totals, relative to `size`, in three stretches.

    These are the first four steps, the second quarter, and the last quarter.
    """
    with borrowed(run, members) as (experiment, stepper):
        plain = continued(experiment, stepper, steps).sums[:, : len(size)]
    with borrowed(run, members) as (experiment, stepper):
        _nudge(experiment, stepper)
        nudged = continued(experiment, stepper, steps).sums[:, : len(size)]

    quarter = steps // 4
    stretches = slice(4), slice(quarter, 2 * quarter), slice(-quarter, None)
    return np.array(
        [(np.abs(nudged[s] - plain[s]).max(axis=0) / size).max(axis=0) for s in stretches]
    )


def _nudge(experiment: Experiment, stepper: Stepper) -> None:
    generator = np.random.default_rng(0)
    for field in stepper.snapshot().values():
        for start in range(0, field.size, PIECE):
            piece = field.reshape(-1)[start : start + PIECE]
            # In proportion, so that what is absent stays absent; and alike in every member.
            noise = generator.uniform(0.5, 1.5, len(piece) if experiment.grid.shape else 1)
            piece *= 1 + NUDGE[experiment.model.form] * noise

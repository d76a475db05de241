"""What lies ahead of a front in a patchy habitat, where a short run may show one patch alone."""

import numpy as np

from popsim.metrics.extension import borrowed, continued
from popsim.metrics.fronts.track import OUTWARD, SIDES
from popsim.metrics.run import Run
from popsim.spec.quantities import SPACE

UNLIKE = 0.25  # of a parameter's range
PAUSE_STEPS, PAUSE_GROWTH = 24, 2  # a trace that grows by this factor in so many steps will arrive


def meets_other_habitat(run: Run, side: int, start: float, end: float) -> bool:
    """Whether a parameter takes values ahead that it nowhere took between these two positions."""
    experiment = run.experiment
    if experiment.variation != {SPACE}:
        return False
    along, inside = _outward(run, side), True if experiment.habitat is None else experiment.habitat
    crossed, ahead = inside & (along >= start) & (along <= end), inside & (along > end)
    if not crossed.any() or not ahead.any():
        return False
    for values in experiment.landscapes():
        slack = UNLIKE * np.ptp(values[crossed | ahead])
        # A few odd cells, far from the rest, are no other habitat.
        low, high = np.percentile(values[ahead], [5, 95])
        if low < values[crossed].min() - slack or high > values[crossed].max() + slack:
            return True
    return False


def is_only_pausing(run: Run, side: int, position: float) -> bool:
    """Whether a trace is growing beyond a front that stands still, as it does across a gap."""
    experiment = run.experiment
    patchy = experiment.variation or experiment.habitat is not None
    if not patchy or experiment.variation - {SPACE}:
        return False
    variable = experiment.settings.metrics.wave_speed.variable
    ahead = _outward(run, side) > position
    with borrowed(run, np.zeros(1, int)) as (_, stepper):
        # A trace that was too faint to matter within the run is back after one more step.
        taken = int(run.stepper.tails.were_cut)
        continued(experiment, stepper, taken)
        before = stepper.density(variable) * ahead
        continued(experiment, stepper, PAUSE_STEPS, taken)
        after = stepper.density(variable) * ahead
    # The far edge of a steady tail may still be filling in, so only a new peak counts.
    axis = -1 if side in SIDES["x"] else 0
    rising = np.diff(after, axis=axis) * np.diff(_outward(run, side), axis=axis) > 0
    grown = (after > PAUSE_GROWTH * before) & (before > 0)
    return bool((np.delete(grown, 0, axis) & np.delete(grown, -1, axis) & rising).any())


def _outward(run: Run, side: int) -> np.ndarray:
    """Each cell's position, rising in the direction in which this front advances."""
    centres = run.experiment.grid.coordinates()["x" if side in SIDES["x"] else "y"]
    return np.broadcast_to(OUTWARD[side] * centres, run.experiment.shape)

"""The period of a flow's cycle, which is seldom a whole number of reporting steps."""

import numpy as np

from popsim.engine.loop import make_stepper
from popsim.metrics.extension import continued
from popsim.metrics.run import Run

SAMPLES, SAMPLES_PER_TURN = 512, 32
REPEAT = 3e-3  # relative, over all the turns that are followed
MOST_TURNS = 4  # rises through the middle, in one period


def cycle_time(run: Run, totals: np.ndarray, variable: int) -> float | None:
    """Follow the flow on in fine steps, and see whether its turns repeat in length and height."""
    from scipy.interpolate import CubicSpline

    interval = run.experiment.dt
    for attempt in range(4):
        middle = (totals.max() + totals.min()) / 2
        rises = np.flatnonzero((totals[:-1] < middle) & (totals[1:] >= middle))
        if len(rises) < 3:
            return None
        samples_per_turn = (rises[-1] - rises[0]) / (len(rises) - 1)
        # The reporting steps may be too coarse to show the true turns at all.
        if attempt and samples_per_turn > SAMPLES_PER_TURN / 2:
            break
        interval *= samples_per_turn / SAMPLES_PER_TURN
        totals = _followed(run, interval, variable)
        if not np.isfinite(totals).all():
            return None
    else:
        return None

    curve = CubicSpline(np.arange(len(totals)) * interval, totals)
    crossings = curve.solve(middle, extrapolate=False)
    times = crossings[curve(crossings, 1) > 0]
    turns = np.diff(times)
    # Root mean squares show a dying swing, and unlike peaks they barely feel the sampling.
    spans = zip(times, turns, strict=False)
    swings = np.array([np.std(curve(np.linspace(t, t + turn, 256))) for t, turn in spans])
    for count in range(1, min(MOST_TURNS, len(turns) // 3) + 1):
        whole = len(turns) // count * count
        groups = [values[:whole].reshape(-1, count) for values in (turns, swings)]
        if all((np.ptp(group, axis=0) <= REPEAT * group.mean(axis=0)).all() for group in groups):
            return float(groups[0].sum(axis=1).mean())
    return None


def _followed(run: Run, interval: float, variable: int) -> np.ndarray:
    """The variable's total at so many further steps, each as long as `interval`."""
    experiment, stepper = run.experiment, make_stepper(run.experiment)
    stepper.restore(run.stepper.snapshot())
    end = stepper.time_of(experiment.steps)
    stepper.time_of = lambda step: end + (step - experiment.steps) * interval
    return continued(experiment, stepper, SAMPLES).sums[:, variable, 0]

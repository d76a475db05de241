"""Where along a swept key the observed regime or period changes."""

from dataclasses import dataclass

import numpy as np

from popsim.metrics.outcomes import distinct, objects
from popsim.metrics.sweeps.table import REPLICATE, SweepTable

JUMP = 1.5  # a flow's period drifts along any key, so only a change by this factor counts


@dataclass(frozen=True)
class Transitions:
    """One entry an interval. Axes: (interval, end), where the ends are the lower and the higher."""

    keys: np.ndarray  # of intervals only
    runs: np.ndarray
    values: np.ndarray
    regimes: np.ndarray  # or the status of a run that has none
    periods: np.ndarray

    def __len__(self) -> int:
        return len(self.keys)


def find_transitions(table: SweepTable) -> Transitions:
    """Between neighbouring values of each numeric key, with all the other keys held fixed.

    Of a point's replicates, one with its commonest regime and period stands for it.
    """
    outcomes = table.outcomes
    regimes = np.where(outcomes.status == "ok", outcomes.metrics["regime"], outcomes.status)
    periods, codes = outcomes.metrics["period"], distinct(regimes)[1]
    exact = outcomes.kinds["period"] == "whole"
    shape = table.shape[: len(table.shape) - (table.replicates > 1)]
    states = codes + (codes.max() + 1) * np.nan_to_num(periods).astype(int) * exact
    typical = _commonest(states, table.replicates).reshape(shape)

    keys: list[str] = []
    pairs, values = [np.empty((0, 2), int)], [np.empty((0, 2))]
    for axis, dimension in enumerate(table.dimensions):
        if len(dimension.swept_keys) != 1 or dimension.name == REPLICATE:
            continue
        (key,) = dimension.swept_keys
        if (along := table.along(axis, key)).dtype == object:
            continue
        lines = np.moveaxis(typical, axis, -1)[..., np.argsort(along, kind="stable")]
        low, high = lines[..., :-1].ravel(), lines[..., 1:].ravel()
        jumps = np.maximum(periods[low], periods[high]) > JUMP * np.minimum(
            periods[low], periods[high]
        )
        apart = outcomes.points[key][low] != outcomes.points[key][high]
        changed = ((states[low] != states[high]) | jumps) & apart
        pairs.append(np.stack([low[changed], high[changed]], axis=1))
        values.append(outcomes.points[key][pairs[-1]])
        keys += [key] * len(pairs[-1])
    runs = np.concatenate(pairs)
    return Transitions(objects(keys), runs, np.concatenate(values), regimes[runs], periods[runs])


def _commonest(states: np.ndarray, replicates: int) -> np.ndarray:
    """For each point, the first of its runs whose state no other outnumbers."""
    runs = np.arange(len(states))
    if replicates == 1:
        return runs
    pairs = runs // replicates * (states.max() + 1) + states
    _, places, counts = np.unique(pairs, return_inverse=True, return_counts=True)
    return runs[::replicates] + counts[places].reshape(-1, replicates).argmax(axis=1)

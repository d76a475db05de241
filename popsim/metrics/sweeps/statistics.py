"""Each point's metrics, summed up over its replicates."""

import warnings
from dataclasses import dataclass

import numpy as np

from popsim.metrics.outcomes import NUMERIC
from popsim.metrics.sweeps.table import SweepTable

QUANTILES = {"median": 0.5, "low": 0.025, "high": 0.975}


@dataclass(frozen=True)
class Statistic:
    """Over the `count` replicates in which the metric is not null; one entry a point.

    The mean of a flag is the share in which it is true. The standard error is s / sqrt(count),
    with count - 1 in the denominator of the variance, and so is NaN for fewer than two.
    """

    mean: np.ndarray
    error: np.ndarray
    count: np.ndarray


def replicate_statistics(table: SweepTable) -> dict[str, Statistic]:
    return {
        name: _statistic(column.reshape(-1, table.replicates))
        for name, column in table.outcomes.metrics.items()
        if table.replicates > 1 and table.outcomes.kinds[name] in NUMERIC
    }


def draw_intervals(table: SweepTable) -> dict[str, dict[str, np.ndarray]]:
    """For each number, its median and central 95% over the draws in which it is not null."""
    with warnings.catch_warnings(action="ignore"):  # of a metric that is null in all of them
        return {
            name: dict(
                zip(
                    QUANTILES,
                    np.nanquantile(column.reshape(table.shape), list(QUANTILES.values()), axis=-1),
                    strict=True,
                )
            )
            for name, column in table.outcomes.metrics.items()
            if table.drawn and table.outcomes.kinds[name] in ("number", "whole")
        }


def _statistic(values: np.ndarray) -> Statistic:
    known = np.isfinite(values)
    count = known.sum(axis=1)
    with np.errstate(all="ignore"):
        mean = np.where(known, values, 0).sum(axis=1) / count
        squares = np.where(known, (values - mean[:, None]) ** 2, 0).sum(axis=1)
        error = np.sqrt(squares / (count - 1) / count)
    # Equal values have no spread, though their sum may round.
    highest = np.fmax.reduce(values, axis=1)
    equal = highest == np.fmin.reduce(values, axis=1)
    error = np.where(count < 2, np.nan, np.where(equal, 0, error))
    return Statistic(np.where(equal, highest, mean), error, count)

"""The summary of a continuous-time run, from its whole solution and not from samples of it."""

import numpy as np

from popsim.engine.flows.solution import Solution
from popsim.engine.log import Series
from popsim.metrics.summary import IMPLAUSIBLE, Summary
from popsim.spec.experiment import Experiment

BEYOND_DOUBT = 1e-4  # relative: a sample this far out of its range is no error of the integrator's


class FlowSummary(Summary):
    """Its steps are those of `Experiment.measured`, but for `lost_at` and `left_range_at`.

    `lows` and `highs` (step, variable, member) are the totals' extremes within each step.
    """

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment.measured)
        self.experiment = experiment.measured

    def review(self, series: Series, solution: Solution) -> None:
        """Take in the whole run, once it has ended."""
        self.read(series)
        self._lost_at = self.last_present + 1
        self.lows = self.highs = series.sums[:0]
        if self.steps:
            self._review_totals(series, solution)
            self._review_densities(solution)
            self._review_troughs(series)

    @property
    def lost_at(self) -> np.ndarray:
        return self._lost_at

    def _review_totals(self, series: Series, solution: Solution) -> None:
        experiment, own = self.experiment, slice(len(self.experiment.model.variables))
        samples, floor = series.sums[:, own], experiment.settings.floor
        lower, higher = np.minimum(samples[:-1], samples[1:]), np.maximum(samples[:-1], samples[1:])
        # A sample on an event is from after it, and so in the next step.
        self.lows = np.minimum(solution.of_totals("lows"), lower)
        self.highs = np.maximum(solution.of_totals("highs"), higher)
        for extremes in (self.lows, self.highs) if floor else ():
            extremes[np.abs(extremes) < floor] = 0
        late = slice(-self.late_steps, None)
        self.late_low[own], self.late_high[own] = self.lows[late].min(0), self.highs[late].max(0)
        mean = solution.of_totals("integrals") / experiment.dt / self.late_steps
        self.late_sum[own] = mean.clip(self.late_low[own], self.late_high[own]) * self.late_steps
        self.peak[own] = self.highs.max(axis=0)

        # Where a total turns between samples, the tail takes its highs and lows by turns.
        count = len(self.tail)
        lows, highs = self.lows[-count:], self.highs[-count:]
        turns = (lows < lower[-count:]) | (highs > higher[-count:])
        envelope = np.maximum(highs[:-1], highs[1:])
        envelope[1::2] = np.minimum(lows[:-1], lows[1:])[1::2]
        np.copyto(self.tail[:-1, own], envelope, where=turns[:-1] | turns[1:])

    def _review_densities(self, solution: Solution) -> None:
        experiment, own = self.experiment, slice(len(self.experiment.model.variables))
        np.maximum(self.highest[own], solution.of_totals("highest"), out=self.highest[own])
        when = solution.of_totals("last_present") / experiment.dt
        is_present = (self.densities(*self.last[1:]) > self.level.at(self.highest))[own]
        latest = np.where(when < 0, self.last_present[own], np.minimum(when, self.steps - 1))
        self.last_present[own] = np.where(is_present, self.steps, latest)
        self._lost_at[own] = np.where(when < 0, self._lost_at[own], experiment.as_written(when))

        excess = np.maximum(self.least - self.left_range_to, self.left_range_to - self.greatest)
        self.left_range_at[own][(excess < BEYOND_DOUBT * self.highest)[own]] = -1
        classes = [
            key not in experiment.model.declaration.checks for key in experiment.model.checks
        ]
        is_class = np.r_[np.zeros(own.stop, bool), classes].astype(bool)[:, None]
        self.left_range_at[is_class & (excess < BEYOND_DOUBT * np.abs(self.left_range_to))] = -1
        sampled = self.left_range_at >= 0
        self.left_range_at[sampled] = experiment.as_written(self.left_range_at[sampled])
        when = solution.of_totals("left_range") / experiment.dt
        np.copyto(self.left_range_at[own], experiment.as_written(when), where=when >= 0)
        np.copyto(self.left_range_to[own], solution.of_totals("left_range_to"), where=when >= 0)

    def _review_troughs(self, series: Series) -> None:
        rows = series.sums.copy()
        rows[1:, : self.lows.shape[1]] = self.lows
        self.trough[...] = self.rebound[...] = IMPLAUSIBLE
        self._find_troughs(Series(0, rows, series.quantities), rows.min(axis=0) < IMPLAUSIBLE)

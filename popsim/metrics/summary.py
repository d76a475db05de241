"""What the metrics need to remember of a run, in memory that does not grow with its length."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from popsim.engine.log import Series, quantity_count
from popsim.engine.loop import Observer
from popsim.models.schema import Variable
from popsim.spec.experiment import Experiment

TAIL = 1024  # steps in which to look for a pattern, unless `max_period` needs more
IMPLAUSIBLE = 1e-12  # a total that no real population has, in any likely unit
ROUND_OFF = 1e-9


class Summary(Observer):
    """Arrays have the axes (quantity, member), after that of the steps if they have one."""

    def __init__(self, experiment: Experiment) -> None:
        self.steps, self.level = experiment.steps, experiment.settings.metrics.persists
        self.cells = experiment.habitat_cells
        model = experiment.model
        self.signed = [index for index, v in enumerate(model.variables) if v in model.signed]
        shape = quantity_count(experiment), experiment.members
        longest = max(TAIL, 4 * experiment.settings.metrics.regime.max_period)
        self.late_steps = max(self.steps // 10, 1)
        unbounded = Variable(min=None)  # a sum over classes, each of which has a check of its own
        declared: list[Any] = [
            unbounded if model.over(k) else v for k, v in model.variables.items()
        ]
        declared += model.ranges.values()
        self.least = np.array([[-np.inf if d.min is None else d.min] for d in declared])
        self.greatest = np.array([[np.inf if d.max is None else d.max] for d in declared])

        self.tail = np.zeros((min(self.steps // 2 + 1, longest), *shape))  # of the sums
        self.last = np.zeros((3, *shape))  # sum, least and greatest value at the latest step
        self.late_sum = np.zeros(shape)
        self.late_low, self.late_high = np.full(shape, np.inf), np.full(shape, -np.inf)
        self._has_all_late_rows = True
        self.peak = np.zeros(shape)  # of the sums
        self.highest = np.zeros(shape)  # the greatest density, in any cell at any step
        self.last_present = np.full(shape, -1)
        self.left_range_at, self.left_range_to = np.full(shape, -1), np.zeros(shape)
        # The least positive sum, and its step: so far, and before the last step with a presence.
        self.trough, self.rebound = np.full((2, 2, *shape), IMPLAUSIBLE)

    def memory(self) -> dict[str, np.ndarray]:
        names = "tail last late_sum late_low late_high peak highest last_present trough rebound"
        as_released = {"strayed_at": self.left_range_at, "strayed_to": self.left_range_to}
        return {name: getattr(self, name) for name in names.split()} | as_released

    def can_recall(self, saved: Mapping[str, np.ndarray]) -> bool:
        """Release 0.1.0 kept no late extremes, but the tail may hold all of the late steps."""
        has_begun = saved["late_sum"].any()
        return "late_low" in saved or not has_begun or self.late_steps <= len(self.tail)

    def recall(self, saved: Mapping[str, np.ndarray]) -> None:
        super().recall(saved)
        if "highest" not in saved:  # release 0.1.0, for which only warnings need it
            self.highest[...] = np.maximum(self.peak / self.cells, self.last[2])
        self._has_all_late_rows = "late_low" in saved or not saved["late_sum"].any()

    @property
    def late_extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest of the late sums, once the run has ended."""
        if self._has_all_late_rows:
            return self.late_low, self.late_high
        return self.tail[-self.late_steps :].min(axis=0), self.tail[-self.late_steps :].max(axis=0)

    @property
    def lost_at(self) -> np.ndarray:
        """The step after the last presence."""
        return self.last_present + 1

    def densities(self, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
        """The greatest density of each quantity; or its greatest size, if it may be negative."""
        if not self.signed:
            return highs
        sizes = highs.copy()
        sizes[..., self.signed, :] = np.maximum(highs, -lows)[..., self.signed, :]
        return sizes

    def read(self, series: Series) -> None:
        sums, extremes = series.sums, series.extremes
        self.last[...] = sums[-1], series.lows[-1], series.highs[-1]
        np.maximum(self.peak, extremes.sums[1], out=self.peak)

        wanted = len(self.tail) - (self.steps + 1 - series.end)
        if wanted > 0:
            self.tail[max(wanted - len(sums), 0) : wanted] = sums[-wanted:]
        wanted = self.late_steps - (self.steps + 1 - series.end)
        if wanted > 0:
            self._add_late(late := sums[-wanted:])
            low, high = extremes.sums if len(late) == len(sums) else (late.min(0), late.max(0))
            np.minimum(self.late_low, low, out=self.late_low)
            np.maximum(self.late_high, high, out=self.late_high)

        # A share of the peak so far gives the same last presence as a share of the whole run's.
        densest = self.densities(extremes.lows[0], extremes.highs[1])
        level = self.level.at(np.maximum(self.highest, densest, out=self.highest))
        present_now = self.densities(series.lows[-1], series.highs[-1]) > level
        self.last_present[present_now] = series.end - 1
        lost = ~present_now & ~(densest <= level)
        if lost.any():
            densities = self.densities(series.lows, series.highs)[:, lost]
            present = densities > np.broadcast_to(level, lost.shape)[lost]
            latest = series.end - 1 - present[::-1].argmax(axis=0)
            self.last_present[lost] = np.where(present.any(axis=0), latest, self.last_present[lost])

        inside = (extremes.lows[0] >= self.least) & (extremes.highs[1] <= self.greatest)
        if (suspect := ~inside & (self.left_range_at < 0)).any():
            self._find_out_of_range(series, suspect)
        low = ~(extremes.sums[0] >= IMPLAUSIBLE) & (extremes.sums[1] != 0)
        low |= (self.trough[0] < self.rebound[0]) & (self.last_present >= series.first)
        if low.any():
            self._find_troughs(series, low)

    def _add_late(self, sums: np.ndarray) -> None:
        """Strictly in order, so that the total does not depend on how the rows were grouped."""
        if len(sums) < sums[0].size:
            for row in sums:
                self.late_sum += row
        else:
            self.late_sum[...] = np.concatenate([[self.late_sum], sums]).cumsum(axis=0)[-1]

    def _find_out_of_range(self, series: Series, suspect: np.ndarray) -> None:
        least, greatest = (
            np.broadcast_to(b, suspect.shape)[suspect] for b in (self.least, self.greatest)
        )
        lows, highs = series.lows[:, suspect], series.highs[:, suspect]
        slack = ROUND_OFF * np.maximum(np.abs(lows), np.abs(highs))
        below = lows < least - slack
        outside = below | (highs > greatest + slack)
        row, column = outside.argmax(axis=0), np.arange(outside.shape[1])
        self.left_range_at[suspect] = np.where(outside.any(axis=0), series.first + row, -1)
        self.left_range_to[suspect] = np.where(below, lows, highs)[row, column]

    def _find_troughs(self, series: Series, low: np.ndarray) -> None:
        sums, earlier = np.moveaxis(series.sums, 0, -1)[low], self.trough[:, low]
        sums[~(sums > 0)] = np.inf

        def deepest(candidates: np.ndarray, earlier: np.ndarray) -> np.ndarray:
            rows = candidates.argmin(axis=1)
            found = np.array([candidates[np.arange(len(rows)), rows], series.first + rows])
            return np.where(found[0] < earlier[0], found, earlier)

        self.trough[:, low] = deepest(sums, earlier)
        recovered = low & (self.last_present >= series.first)
        sums, earlier = sums[recovered[low]], earlier[:, recovered[low]]
        sums[np.arange(series.first, series.end) >= self.last_present[recovered, None]] = np.inf
        self.rebound[:, recovered] = deepest(sums, earlier)

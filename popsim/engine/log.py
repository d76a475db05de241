"""What is logged at every step, whatever the kind of model.

A log has the axes (step, column, member). Its *quantities* are the model's variables and then its
checks. With a grid there is one member, and the columns are each quantity's sum over the cells,
then each one's least value, then each one's greatest, then the `FrontColumn`s if a front is
followed. Without a grid there is one column a quantity, which serves as all three.
"""

from __future__ import annotations

import enum
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from popsim.equations.evaluate import evaluate
from popsim.native.loader import routine
from popsim.spec.experiment import Experiment

REFERENCE_SHARE = 0.01  # of the peak: a level that suits any unit of density


class FrontColumn(enum.IntEnum):
    """The first three each begin four columns: for the last and first column, then the same rows.

    Positions count cells, and are NaN where nothing is above the level.
    """

    CROSSINGS = 0  # the outermost crossings of the level, interpolated
    EDGE_DENSITIES = 4  # the greatest density along each edge
    REFERENCE_CROSSINGS = 8  # of REFERENCE_SHARE of the peak
    CELLS_ABOVE = 12  # only in two dimensions
    PEAK = 13  # the greatest density so far


def quantity_count(experiment: Experiment) -> int:
    return len(experiment.model.variables) + len(experiment.model.checks)


def log_columns(experiment: Experiment) -> int:
    fronts = max(FrontColumn) + 1 if experiment.settings.metrics.wave_speed else 0
    return quantity_count(experiment) * (3 if experiment.grid.shape else 1) + fronts


@dataclass(frozen=True)
class Series:
    """Consecutive rows of the log, from step `first`. They are overwritten after they are read."""

    first: int
    rows: np.ndarray
    quantities: int

    @property
    def end(self) -> int:
        return self.first + len(self.rows)

    def _columns(self, group: int) -> np.ndarray:
        start = group * self.quantities if self.rows.shape[1] > self.quantities else 0
        return self.rows[:, start : start + self.quantities]

    @property
    def sums(self) -> np.ndarray:
        return self._columns(0)

    @property
    def lows(self) -> np.ndarray:
        return self._columns(1)

    @property
    def highs(self) -> np.ndarray:
        return self._columns(2)

    @property
    def fronts(self) -> np.ndarray:
        return self.rows[:, 3 * self.quantities :, 0]

    @cached_property
    def extremes(self) -> Series:
        """Two rows: each column's least and greatest value. Most observers need look no further."""
        rows, found = self.rows, np.empty((2, *self.rows.shape[1:]))
        if rows.shape[2] == 1:
            # NumPy reduces a long contiguous axis far faster than many short rows.
            columns = np.ascontiguousarray(rows[..., 0].T)
            found[..., 0] = columns.min(axis=1), columns.max(axis=1)
        else:
            find = routine("popsim.engine.compiled.routines", "find_extremes").call
            find(rows.ctypes.data, len(rows), rows[0].size, found.ctypes.data)
        return Series(self.first, found, self.quantities)


class FrontFinder:
    """The chore that fills a log row's `FrontColumn`s."""

    def __init__(self, experiment: Experiment) -> None:
        options = experiment.settings.metrics.wave_speed
        self.variable: str = options.variable
        self.routine = routine("popsim.engine.compiled.routines", "find_fronts")
        self._shape = rows, columns = (1, *experiment.grid.shape)[-2:]
        self._levels = np.array([options.density, options.share, REFERENCE_SHARE, 0.0])
        self.peak = self._levels[3:]  # which the chore keeps up to date
        self._profiles = np.empty(columns), np.empty(rows)
        self._offset = 8 * 3 * quantity_count(experiment)
        self._row = np.zeros(1, np.int64)
        self._own_context = self.context(self._row)

    def context(self, row: np.ndarray) -> np.ndarray:
        """`row` holds the address of the log's row."""
        levels, address, *profiles = (a.ctypes.data for a in (self._levels, row, *self._profiles))
        return np.array([*self._shape, levels, address, self._offset, *profiles])

    def fill(self, row: np.ndarray, field: np.ndarray) -> None:
        field = np.ascontiguousarray(field, float)
        self._row[0] = row.ctypes.data
        self.routine.call(self._own_context.ctypes.data, field.ctypes.data, None)


class Summariser:
    """Writes a row of the log from the state, where compiled code has not done so."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.fronts = FrontFinder(experiment) if experiment.settings.metrics.wave_speed else None

    def __call__(self, row: np.ndarray, density: Callable[[str], np.ndarray]) -> None:
        experiment = self.experiment
        fields = {variable: density(variable) for variable in experiment.model.variables}
        checks = [evaluate(check, fields) for check in experiment.model.checks.values()]
        count = quantity_count(experiment)
        for k, field in enumerate([*fields.values(), *checks]):
            if not experiment.grid.shape:
                row[k] = field
                continue
            field = np.broadcast_to(field, experiment.shape)
            inside = field if experiment.habitat is None else field[experiment.habitat]
            with np.errstate(all="ignore"):
                row[k : 3 * count : count, 0] = inside.sum(), inside.min(), inside.max()
        if self.fronts:
            self.fronts.fill(row, fields[self.fronts.variable])

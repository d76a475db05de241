"""What is logged at every step, whatever the kind of model.

A log has the axes (step, column, lane). Its *quantities* are the model's variables and then its
checks. With a grid there is one lane, and the columns are each quantity's sum over the cells, then
each one's least value, then each one's greatest, then the `FrontColumn`s if a front is followed.
Without a grid there is one column a quantity, which serves as all three.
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


class FrontColumn(enum.IntEnum):
    """Positions count cells, and are NaN where nothing is above the level."""

    RIGHT = 0  # the outermost crossings of the level, interpolated
    LEFT = 1
    RIGHT_DENSITY = 2  # the greatest density in the last column, and in the first
    LEFT_DENSITY = 3
    CELLS_ABOVE = 4  # this and the rest: only in two dimensions
    FIRST_ROW = 5
    LAST_ROW = 6
    RIM_DENSITY = 7  # the greatest density in the first and last rows


def quantity_count(experiment: Experiment) -> int:
    return len(experiment.model.variables) + len(experiment.model.checks)


def log_columns(experiment: Experiment) -> int:
    fronts = len(FrontColumn) if experiment.settings.metrics.wave_speed else 0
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
            find = routine("popsim.engine.chores", "find_extremes").call
            find(rows.ctypes.data, len(rows), rows[0].size, found.ctypes.data)
        return Series(self.first, found, self.quantities)


class FrontFinder:
    """The chore that fills a log row's `FrontColumn`s. `row` holds the address of that row."""

    def __init__(self, experiment: Experiment, row: np.ndarray | None = None) -> None:
        options = experiment.settings.metrics.wave_speed
        rows, columns = (1, *experiment.grid.shape)[-2:]
        self.variable: str = options.variable
        self.routine = routine("popsim.engine.chores", "find_fronts")
        self._row = np.zeros(1, np.int64) if row is None else row
        self._level, self._profile = np.array([float(options.level)]), np.empty(columns)
        level, row_address, profile = (
            a.ctypes.data for a in (self._level, self._row, self._profile)
        )
        offset = 8 * 3 * quantity_count(experiment)
        self.context = np.array([rows, columns, level, row_address, offset, profile])

    def fill(self, row: np.ndarray, field: np.ndarray) -> None:
        field = np.ascontiguousarray(field, float)
        self._row[0] = row.ctypes.data
        self.routine.call(self.context.ctypes.data, field.ctypes.data, None)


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

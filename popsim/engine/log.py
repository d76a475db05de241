"""What is logged at every step, whatever the kind of model.

A log has the axes (step, column, member). Its *quantities* are the model's variables and then its
checks. With a grid the columns are each quantity's sum over the cells, then each one's least value,
then each one's greatest, then the `FrontColumn`s if a lone member's front is followed. Without a
grid there is one column a quantity, which serves as all three.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from popsim.engine.fronts import ROUTINES, FrontFinder
from popsim.engine.reference.fronts import FrontColumn
from popsim.equations.evaluate import evaluate_all
from popsim.native.loader import CannotCompile, source_of
from popsim.native.routine import Routine
from popsim.spec.experiment import Experiment

MANY_VALUES = 200_000  # in a log: from here on, one compiled pass over it beats two of NumPy's


def quantity_count(experiment: Experiment) -> int:
    return len(experiment.model.variables) + len(experiment.model.checks)


def log_columns(experiment: Experiment) -> int:
    fronts = max(FrontColumn) + 1 if experiment.settings.metrics.wave_speed else 0
    return quantity_count(experiment) * (3 if experiment.grid.shape else 1) + fronts


class Failure(NamedTuple):
    """Why a run ended early: this variable is not finite; or, at this time, the solver gave up."""

    variable: str
    gave_up_at: float | None = None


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
        if self.rows.size >= MANY_VALUES and self.rows.shape[2] > 1 and self.rows.flags.carray:
            with contextlib.suppress(CannotCompile):
                steps, width = len(self.rows), self.rows[0].size
                find = Routine(source_of(ROUTINES), "find_extremes", steps=steps, width=width)
                find(self.rows.reshape(steps, width), found := np.empty((2, width)))
                return Series(self.first, found.reshape(2, *self.rows.shape[1:]), self.quantities)
        # NumPy reduces a long contiguous axis far faster than many short rows.
        rows = np.asfortranarray(self.rows) if self.rows.shape[2] == 1 else self.rows
        return Series(self.first, np.array([rows.min(axis=0), rows.max(axis=0)]), self.quantities)


class Summariser:
    """Writes a row of the log from the state, where compiled code has not done so."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.fronts = FrontFinder(experiment) if experiment.settings.metrics.wave_speed else None

    @np.errstate(all="ignore")
    def __call__(self, row: np.ndarray, field: Callable[[str], np.ndarray]) -> None:
        model = self.experiment.model
        logged = evaluate_all(model.logged, {v: field(v) for v in model.variables})
        if self.experiment.grid.shape:
            self.on_grid(row[None], logged)
            return
        for k, values in enumerate(logged):
            row[k] = values

    @np.errstate(all="ignore")
    def each(self, rows: np.ndarray, states: np.ndarray, chosen: np.ndarray) -> None:
        """A row for each of the `chosen` states, which are (member, state, class, cell).

        The classes are those of each variable in turn, and one without any counts as one.
        """
        model, shape = self.experiment.model, self.experiment.grid.shape
        own = np.cumsum(list(model.sizes.values()))
        if shape and model.sets:  # whose axis leaves no place for that of the states
            for row, state in zip(rows, states[0, chosen], strict=True):
                parts = zip(model.variables, np.split(state, own), strict=False)
                self(row, {v: p.reshape(self.experiment.shape_of(v)) for v, p in parts}.__getitem__)
        elif shape:
            fields = states[0, chosen].reshape(len(chosen), states.shape[2], *shape).swapaxes(0, 1)
            state = dict(zip(model.variables, fields, strict=False))
            self.on_grid(rows, evaluate_all(model.logged, state))
        else:
            parts = zip(model.variables, np.split(states[..., 0][:, chosen].T, own), strict=False)
            state = {v: part if model.over(v) else part[0] for v, part in parts}
            for index, values in enumerate(evaluate_all(model.logged, state)):
                rows[:, index] = values

    def on_grid(self, rows: np.ndarray, logged: list[np.ndarray]) -> None:
        """From the values of `Model.logged`, whose first axis has a state for each row."""
        experiment, count = self.experiment, quantity_count(self.experiment)
        fields = [np.broadcast_to(field, (len(rows), *experiment.shape)) for field in logged]
        for k, field in enumerate(fields):
            inside = field.reshape(len(rows), experiment.grid.cells)
            if experiment.habitat is not None:
                inside = inside.compress(experiment.habitat.ravel(), axis=1)
            for group, reduce in enumerate((np.add, np.minimum, np.maximum)):
                rows[:, group * count + k, 0] = reduce.reduce(inside, axis=1)
        if self.fronts:
            index = list(experiment.model.variables).index(self.fronts.variable)
            for row, field in zip(rows, fields[index], strict=True):
                self.fronts(field, row[3 * count :, 0])

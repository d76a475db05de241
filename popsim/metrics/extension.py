"""Stepping a finished run on, to see what it would do. Nothing of this is recorded."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from popsim.engine.log import Series, log_columns, quantity_count
from popsim.engine.loop import Observer, Stepper, make_stepper, simulate
from popsim.engine.turns import TurnStepper
from popsim.metrics.run import Run
from popsim.spec.experiment import Experiment

PIECE = 65_536  # cells nudged at once


@contextmanager
def borrowed(run: Run, members: np.ndarray) -> Iterator[tuple[Experiment, Stepper]]:
    """These members as they are `measured`, with a stepper at their last state.

    If that is the run's own, it is put back afterwards.
    """
    experiment, stepper = run.experiment.measured, run.stepper
    if isinstance(stepper, TurnStepper):
        yield experiment.select(members), stepper.copy_of(members)
    elif experiment.members == 1 and experiment.model.form != "flow":
        saved = {key: array.copy() for key, array in stepper.snapshot().items()}
        yield experiment, stepper
        stepper.restore(saved)
    else:
        chosen = experiment.select(members)
        own = make_stepper(chosen)
        saved = stepper.snapshot()
        own.restore(saved if experiment.members == 1 else {k: a[members] for k, a in saved.items()})
        yield chosen, own


def nudge(experiment: Experiment, stepper: Stepper, size: float, low: float, high: float) -> None:
    """Change every density by `size` of itself, times a random number between `low` and `high`.

    What is absent stays absent, and every member is changed alike.
    """
    generator = np.random.default_rng(0)
    for variable in experiment.model.variables:
        for field in stepper.fields(variable):
            for start in range(0, experiment.grid.cells, PIECE):
                piece = by_member(experiment, field)[..., start : start + PIECE]
                piece *= 1 + size * generator.uniform(low, high, piece.shape[1:])


def by_member(experiment: Experiment, field: np.ndarray) -> np.ndarray:
    """A view of any stepper's field, with the axes (member, class, cell)."""
    if experiment.grid.shape:  # where the members of a batch come first
        return field.reshape(experiment.members, -1, experiment.grid.cells, copy=False)
    return experiment.axes.by_member(field)


def continued(experiment: Experiment, stepper: Stepper, steps: int, taken: int = 0) -> Series:
    """The log of further steps, which is NaN after a step that could not be taken.

    `taken` is how many steps beyond the run's last the stepper has taken already.
    """
    last = experiment.steps + taken
    rows = np.full((steps, log_columns(experiment), experiment.members), np.nan)
    log = Series(last + 1, rows, quantity_count(experiment))
    simulate(
        experiment, stepper, [_Copying(log)], last, last + steps, experiment.model.form != "flow"
    )
    return log


@dataclass
class _Copying(Observer):
    log: Series

    def read(self, series: Series) -> None:
        self.log.rows[series.first - self.log.first : series.end - self.log.first] = series.rows

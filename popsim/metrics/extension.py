"""Stepping a finished run on, to see what it would do. Nothing of this is recorded."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from popsim.engine.log import Series, log_columns, quantity_count
from popsim.engine.loop import Observer, Stepper, make_stepper, simulate
from popsim.metrics.run import Run
from popsim.spec.experiment import Experiment


@contextmanager
def borrowed(run: Run, members: np.ndarray) -> Iterator[tuple[Experiment, Stepper]]:
    """These members, with a stepper at their last state. The run's own is put back afterwards."""
    experiment, stepper = run.experiment, run.stepper
    if experiment.members == 1:
        saved = {key: array.copy() for key, array in stepper.snapshot().items()}
        yield experiment, stepper
        stepper.restore(saved)
    else:
        chosen = experiment.select(members)
        own = make_stepper(chosen)
        own.restore({key: array[members] for key, array in stepper.snapshot().items()})
        yield chosen, own


def continued(experiment: Experiment, stepper: Stepper, steps: int, taken: int = 0) -> Series:
    """The log of further steps, which is NaN after a step that could not be taken.

    `taken` is how many steps beyond the run's last the stepper has taken already.
    """
    last = experiment.steps + taken
    rows = np.full((steps, log_columns(experiment), experiment.members), np.nan)
    log = Series(last + 1, rows, quantity_count(experiment))
    simulate(experiment, stepper, [_Copying(log)], last, until=last + steps)
    return log


@dataclass
class _Copying(Observer):
    log: Series

    def read(self, series: Series) -> None:
        self.log.rows[series.first - self.log.first : series.end - self.log.first] = series.rows

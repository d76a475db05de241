"""Where a field crosses a level: the columns that the log gains when a front is followed."""

import contextlib
import functools

import numpy as np

from popsim.engine.reference.fronts import find_fronts
from popsim.native.loader import CannotCompile, source_of
from popsim.native.routine import Routine
from popsim.space.axes import Y
from popsim.spec.experiment import Experiment

ROUTINES = "popsim.engine.compiled.routines"


class FrontFinder:
    def __init__(self, experiment: Experiment) -> None:
        self.level = level = experiment.settings.metrics.wave_speed
        self.variable: str = level.variable
        self.peak, self.routine = np.zeros(1), None
        rows, columns = experiment.axes.full_shape[Y:]
        with contextlib.suppress(CannotCompile):
            self.routine = Routine(
                source_of(ROUTINES),
                "find_fronts",
                rows=rows,
                columns=columns,
                density=level.density,
                share=level.share,
                peak=self.peak,
                along_x=np.empty(columns),
                along_y=np.empty(rows),
            )

    def __call__(self, field: np.ndarray, out: np.ndarray) -> None:
        """Fill `out` with the `FrontColumn`s, and keep `peak` up to date."""
        find = self.routine or functools.partial(find_fronts, self.level, self.peak)
        find(np.require(field, float, ["C", "W"]), out)

"""Where a field crosses a level: the columns that the log gains when a front is followed."""

import contextlib
import enum
import itertools
import math

import numpy as np

from popsim.native.loader import CannotCompile, source_of
from popsim.native.routine import Routine
from popsim.space.axes import Y
from popsim.spec.experiment import Experiment

ROUTINES = "popsim.engine.compiled.routines"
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
        (self.routine or self._by_numpy)(np.ascontiguousarray(field, float), out)

    def _by_numpy(self, field: np.ndarray, out: np.ndarray) -> None:
        field = np.atleast_2d(field)
        peak = self.peak[0] = max(self.peak[0], field.max())
        level = self.level.at(peak)
        for side, (axis, edge) in enumerate(itertools.product((0, 1), (-1, 0))):
            profile = field.max(axis=axis)
            out[FrontColumn.CROSSINGS + side] = _crossing(profile, edge, level)
            reference = _crossing(profile, edge, REFERENCE_SHARE * peak)
            out[FrontColumn.REFERENCE_CROSSINGS + side] = reference
            out[FrontColumn.EDGE_DENSITIES + side] = profile[edge]
        out[FrontColumn.CELLS_ABOVE] = np.count_nonzero(field > level) * (len(field) > 1)
        out[FrontColumn.PEAK] = peak


def _crossing(profile: np.ndarray, edge: int, level: float) -> float:
    """The crossing nearest to the first cell (`edge` 0) or the last (-1), linearly interpolated."""
    if not len(above := np.flatnonzero(profile > level)):
        return math.nan
    i, outward = above[edge], 1 if edge else -1
    if not 0 <= i + outward < len(profile):
        return i
    return i + outward * (profile[i] - level) / (profile[i] - profile[i + outward])

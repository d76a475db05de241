"""Where a field crosses a level, in plain NumPy: what the compiled `find_fronts` means."""

import enum
import itertools
import math

import numpy as np

from popsim.spec.metrics import Level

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


def find_fronts(level: Level, peak: np.ndarray, field: np.ndarray, out: np.ndarray) -> None:
    field = np.atleast_2d(field)
    highest = peak[0] = max(peak[0], field.max())
    for side, (axis, edge) in enumerate(itertools.product((0, 1), (-1, 0))):
        profile = field.max(axis=axis)
        out[FrontColumn.CROSSINGS + side] = _crossing(profile, edge, level.at(highest))
        reference = _crossing(profile, edge, REFERENCE_SHARE * highest)
        out[FrontColumn.REFERENCE_CROSSINGS + side] = reference
        out[FrontColumn.EDGE_DENSITIES + side] = profile[edge]
    out[FrontColumn.CELLS_ABOVE] = np.count_nonzero(field > level.at(highest)) * (len(field) > 1)
    out[FrontColumn.PEAK] = highest


def _crossing(profile: np.ndarray, edge: int, level: float) -> float:
    """The crossing nearest to the first cell (`edge` 0) or the last (-1), linearly interpolated."""
    if not len(above := np.flatnonzero(profile > level)):
        return math.nan
    i, outward = above[edge], 1 if edge else -1
    if not 0 <= i + outward < len(profile):
        return i
    return i + outward * (profile[i] - level) / (profile[i] - profile[i + outward])

"""A grid of values from a file, and the checks that all its formats share."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from popsim.errors import InputError, Notice
from popsim.formats import limits

REPROJECT = "Project it to metres or kilometres, for example with gdalwarp -t_srs."
RESAMPLE = "Resample it, for example with gdalwarp -tr."
SQUARE = 1e-6  # sides that differ by less were only rounded differently
NEARLY_SQUARE = 0.01  # lengths are then off by 0.5% at most, less than many projections do


@dataclass(frozen=True, eq=False)
class Raster:
    """Float64 `values` in one or two dimensions, with rows as in the file and NaN for no data.

    `cell` is the side of a cell and `corner` the grid's (low y, low x) edges, in the file's units,
    or None if the file does not say. `north_up` means that row 0 has the highest y. `crs` is the
    reference system as well-known text, or "". `sides` are a cell's own width and height, if they
    differ slightly. `notices` say what reading had to assume. `corrected` means that popsim 0.1.0
    read other values.
    """

    values: np.ndarray
    cell: float | None = None
    corner: tuple[float, float] | None = None
    north_up: bool = False
    crs: str = ""
    sides: tuple[float, float] | None = None
    notices: tuple[Notice, ...] = ()
    corrected: bool = False

    def noting(self, code: str, message: str) -> Raster:
        """The same raster, with one more warning."""
        return replace(self, notices=(*self.notices, Notice(code, message)))


def check_shape(shape: tuple[int, ...], name: str) -> None:
    """Refuse a shape that is no map or is too large, before memory is set aside for it."""
    if len(shape) not in (1, 2):
        cause = f"has {len(shape)} dimensions, and a map has one or two. Save a single layer."
        raise InputError(cause, where=name)
    if min(shape) < 1:
        raise InputError("has no cells. Check how it was saved.", where=name)
    if math.prod(shape) > limits.RASTER_CELLS:
        cause = f"has more than the limit of {limits.RASTER_CELLS:,} cells. Crop or coarsen it."
        raise InputError(cause, where=name)


def with_cells(raster: Raster, width: float, height: float, name: str) -> Raster:
    """The raster with square cells. Those that are nearly square keep their area."""
    if not (0 < width < math.inf and 0 < height < math.inf):
        cause = f"has cells of {width:g} by {height:g}. Export it again with a positive cell size."
        raise InputError(cause, where=name)
    if math.isclose(width, height, rel_tol=SQUARE):
        return replace(raster, cell=width)
    found = f"has cells of {width:.10g} by {height:.10g}"
    if not math.isclose(width, height, rel_tol=NEARLY_SQUARE):
        raise InputError(f"{found}, and popsim needs square cells. {RESAMPLE}", where=name)
    side = math.sqrt(width) * math.sqrt(height)
    error = abs(width / side - 1)
    message = (
        f"{name} {found}, taken as squares of {side:.7g} with the same area. Lengths are off by "
        f"{100 * error:.2g}%, and places by up to {error * max(raster.values.shape):.2g} cells, "
        f"counted from the lower left corner. For exact places: {RESAMPLE.lower()}"
    )
    return replace(raster, cell=side, sides=(width, height)).noting("cells_not_square", message)


def in_degrees(name: str) -> InputError:
    """The refusal of a grid of longitude and latitude."""
    return InputError(
        f"is in degrees, so its cells differ in size on the ground. {REPROJECT}", where=name
    )

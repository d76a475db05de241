"""A grid of values from a file, where it lies, and the checks that all its formats share."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from popsim.errors import InputError, Notice
from popsim.formats import limits
from popsim.formats.rasters.reference_systems import is_geographic

SQUARE = 1e-6  # sides that differ by less were only rounded differently
NEARLY_SQUARE = 0.01  # lengths are then off by 0.5% at most, less than many projections do
REPROJECT = "To reproject it, add `space: {crs: auto}`."
RESAMPLE = "To resample it, add `resample: mean` (or sum, mode, nearest, bilinear) beside its file."

# (a, b, c, d, e, f): the corner of a cell is at x = a column + b row + c, y = d column + e row + f.
Transform = tuple[float, float, float, float, float, float]
Window = tuple[slice, ...]
WHOLE: Window = ()


@dataclass(frozen=True)
class Georeference:
    """In the file's units. `crs` is the reference system as well-known text, or "".

    A raster that can be a grid as it is has a `cell`, which is the side of one, and a `corner`,
    which is its (low y, low x) edges. Any other that has a `transform` has a `flaw`.
    """

    transform: Transform | None = None
    crs: str = ""
    cell: float | None = None
    corner: tuple[float, float] | None = None
    flaw: str = ""
    may_be_degrees: bool = False  # though it has no system

    @property
    def north_up(self) -> bool:
        """Whether row 0 has the highest y."""
        return bool(self.transform and self.transform[4] < 0)

    @property
    def sides(self) -> tuple[float, float]:
        """A cell's own width and height, which may differ slightly."""
        assert self.transform is not None
        return self.transform[0], abs(self.transform[4])


NOWHERE = Georeference()


@dataclass(frozen=True, eq=False)
class Raster:
    """Float64 `values` in one or two dimensions, with rows as in the file and NaN for no data.

    `notices` say what reading had to assume. `corrected` means that popsim 0.1.0 read other values.
    """

    values: np.ndarray
    place: Georeference = NOWHERE
    notices: tuple[Notice, ...] = ()
    corrected: bool = False

    def noting(self, code: str, message: str) -> Raster:
        """The same raster, with one more warning."""
        return replace(self, notices=(*self.notices, Notice(code, message)))


@dataclass(frozen=True, eq=False)
class RasterFile:
    """What is known of a file before its values are read. It is not held open."""

    path: str
    shape: tuple[int, ...]
    place: Georeference
    bands: tuple[str, ...]  # the name of each, or ""
    read: Callable[[int, Window], Raster]  # part of the band with this index, from 0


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


def window_shape(shape: tuple[int, ...], window: Window) -> tuple[int, ...]:
    return np.broadcast_to(0, shape)[window].shape


def georeference(transform: Transform, crs: str, rows: int, name: str) -> Georeference:
    """Cells that are nearly square become squares of the same area."""
    width, tilt, left, skew, step, top = transform
    place, height = Georeference(transform, crs), abs(step)
    if not 0 < abs(width * step - tilt * skew) < math.inf or not math.isfinite(left + top):
        cause = f"has cells of {width:g} by {height:g}. Export it again with a positive cell size."
        raise InputError(cause, where=name)
    if is_geographic(crs):
        flaw = f"is in degrees, so its cells differ in size on the ground. {REPROJECT}"
    elif max(abs(tilt), abs(skew)) > 1e-9 * width:
        flaw = f"is rotated or mirrored. {RESAMPLE}"
    elif not math.isclose(width, height, rel_tol=NEARLY_SQUARE):
        flaw = (
            f"has cells of {width:.10g} by {height:.10g}, and popsim needs square cells. {RESAMPLE}"
        )
    else:
        is_square = math.isclose(width, height, rel_tol=SQUARE)
        cell = width if is_square else math.sqrt(width) * math.sqrt(height)
        return replace(place, cell=cell, corner=(min(top, top + step * rows), left))
    return replace(place, flaw=flaw)


def squaring_notices(file: RasterFile) -> list[Notice]:
    """For a raster that is used as it is."""
    if not (side := file.place.cell) or side == file.place.sides[0]:
        return []
    width, height = file.place.sides
    error = abs(width / side - 1)
    message = (
        f"{file.path} has cells of {width:.10g} by {height:.10g}, taken as squares of {side:.7g} "
        f"with the same area. Lengths are off by {100 * error:.2g}%, and places by up to "
        f"{error * max(file.shape):.2g} cells, counted from the lower left corner. {RESAMPLE}"
    )
    return [Notice("cells_not_square", message)]


def needs_gis(what: str, instead: str = "") -> str:
    return f'{what} needs the gis extra. Run pip install ".[gis]" in a clone of popsim{instead}.'

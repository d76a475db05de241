"""A grid of values from a file, and the checks that all its formats share."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from popsim.errors import InputError
from popsim.reading import limits

REPROJECT = "Project it to metres or kilometres, for example with gdalwarp -t_srs."


@dataclass(frozen=True, eq=False)
class Raster:
    """Float64 `values` in one or two dimensions, with rows as in the file and NaN for no data.

    `cell` is the side of a cell and `corner` the grid's (low y, low x) edges, in the file's units,
    or None if the file does not say. `north_up` means that row 0 has the highest y. `crs` is the
    reference system as well-known text, or "".
    """

    values: np.ndarray
    cell: float | None = None
    corner: tuple[float, float] | None = None
    north_up: bool = False
    crs: str = ""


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


def square_cell(width: float, height: float, name: str) -> float:
    """The side of a cell whose width and height agree to one part in a million."""
    if not (0 < width < math.inf and 0 < height < math.inf):
        cause = f"has cells of {width:g} by {height:g}. Export it again with a positive cell size."
        raise InputError(cause, where=name)
    if not math.isclose(width, height, rel_tol=1e-6):
        raise InputError(
            f"has cells of {width:.10g} by {height:.10g}, and popsim needs square cells. "
            "Resample it, for example with gdalwarp -tr.",
            where=name,
        )
    return width


def in_degrees(name: str) -> InputError:
    """The refusal of a grid of longitude and latitude."""
    return InputError(
        f"is in degrees, so its cells differ in size on the ground. {REPROJECT}", where=name
    )

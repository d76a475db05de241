"""Positions and sites, as a spec writes them."""

from typing import Annotated, Any

import numpy as np

from popsim.errors import InputError
from popsim.space.grid import Grid
from popsim.validation import Number, Section, read_by, to_number, to_quantity, to_whole


def _read_per_axis(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return to_quantity(value)
    if len(value) not in (1, 2):
        raise InputError("must be one number, or [x, y].")
    return [to_quantity(item) for item in value]


PerAxis = Annotated[Any, read_by(_read_per_axis, float | str | list[float | str])]


def per_axis(written: Any, dimensions: int, rest: float | None = None) -> list[Any]:
    """[x] or [x, y]. A lone number is x; y is then `rest`, or the same if that is None."""
    if not isinstance(written, list):
        return [written, written if rest is None else rest][:dimensions]
    if len(written) != dimensions:
        wanted = "one number" if dimensions == 1 else "[x, y]"
        raise InputError(f"does not fit a space of {dimensions} dimension(s). Write {wanted}.")
    return written


class Position(Section):
    x: Number
    y: Number | None = None


def _read_site(value: Any) -> Any:
    if isinstance(value, dict):
        return Position.model_validate(value)
    if isinstance(value, list | tuple):
        return [to_whole(item) for item in value]
    return Position(x=to_number(value))


# [row, column] or [cell], counted from 0; or a position: {x: ..., y: ...}, or just x.
Site = Annotated[Position | list[int], read_by(_read_site, Position | list[int] | float)]


def site_index(site: Position | list[int], grid: Grid) -> tuple[int, ...]:
    """The cell that a site means. A position on the line between two cells takes the higher."""
    if not grid.shape:
        raise InputError("needs a grid, and this run has `space: none`. Remove it.")
    if isinstance(site, list):
        if len(site) != len(grid.shape) or not all(
            map(range.__contains__, map(range, grid.shape), site)
        ):
            last = [count - 1 for count in grid.shape]
            raise InputError(f"is not on the grid. Sites run from {[0] * len(last)} to {last}.")
        return tuple(site)
    if (site.y is None) != (len(grid.shape) == 1):
        wanted = "a number" if site.y is not None else "[row, column] or {x: ..., y: ...}"
        raise InputError(f"does not fit this grid. Write {wanted}.")
    index = []
    for axis, count, low in zip(grid.axes, grid.shape, grid.corner, strict=True):
        cells = round((getattr(site, axis) - low) / grid.dx, 9)
        if not 0 <= cells <= count:
            high = low + count * grid.dx
            raise InputError(f"is not on the grid. There {axis} runs from {low:g} to {high:g}.")
        cell = min(int(np.floor(cells)), count - 1)
        index.append(count - 1 - cell if axis == "y" and grid.north_up else cell)
    return tuple(index)

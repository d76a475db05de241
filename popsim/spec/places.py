"""Positions and sites, as a spec writes them."""

from typing import Annotated, Any

import numpy as np

from popsim.errors import InputError
from popsim.space.grid import Grid
from popsim.validation import Number, Section, read_by, to_number, to_quantity, to_whole

NOWHERE = -1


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


def cells_at(places: np.ndarray, grid: Grid, habitat: np.ndarray | None = None) -> np.ndarray:
    """From x, and y in the plane, to cells counted through the rows; NOWHERE outside the habitat.

    A position on the line between two cells takes the higher.
    """
    found, inside = np.zeros(places.shape[1], int), np.ones(places.shape[1], bool)
    for axis, count, low, along in zip(
        grid.axes, grid.shape, grid.corner, places[::-1], strict=True
    ):
        with np.errstate(all="ignore"):
            steps = np.round((along - low) / grid.dx, 9)
        inside &= (steps >= 0) & (steps <= count)
        index = np.where(inside, steps, 0).astype(int).clip(max=count - 1)
        found = found * count + (count - 1 - index if axis == "y" and grid.north_up else index)
    if habitat is not None:
        inside &= habitat.ravel()[found]
    return np.where(inside, found, NOWHERE)


def span_of(grid: Grid) -> str:
    """In words, where a position can lie."""
    ends = zip(grid.axes, grid.corner, grid.shape, strict=True)
    spans = [f"{axis} runs from {low:.10g} to {low + n * grid.dx:.10g}" for axis, low, n in ends]
    return ", and ".join(spans[::-1])


def site_index(site: Position | list[int], grid: Grid) -> tuple[int, ...]:
    """The cell that a site means."""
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
    [cell] = cells_at(np.array([[getattr(site, axis)] for axis in grid.axes[::-1]]), grid)
    if cell == NOWHERE:
        raise InputError(f"is not on the grid. There {span_of(grid)}.")
    return tuple(map(int, np.unravel_index(cell, grid.shape)))

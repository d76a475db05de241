"""Initial states, as fields."""

from collections.abc import Callable
from typing import Any

import numpy as np

from popsim.engine.reference.operators import drawing
from popsim.engine.streams import generators
from popsim.errors import KeyPath
from popsim.spec.classes.tables import by_class
from popsim.spec.experiment import Experiment
from popsim.spec.layers.reading import in_whole_numbers
from popsim.spec.places import per_axis, site_index
from popsim.spec.starts import AnyStart, Block, Point, Random


def fill_starts(experiment: Experiment, fields: Callable[[str], list[np.ndarray]]) -> None:
    """`fields` gives a variable's present field, and its earlier ones."""
    for variable in experiment.model.variables:
        present, *earlier = fields(variable)
        fill_start(present, experiment, variable)
        for back, field in enumerate(earlier, 1):
            if variable in experiment.settings.history:
                fill_start(field, experiment, variable, "history", back)
            else:
                field[...] = present


def start_of(experiment: Experiment, variable: str, section: str = "initial") -> np.ndarray:
    field = np.empty(experiment.shape_of(variable))
    fill_start(field, experiment, variable, section)
    return field


def fill_start(
    field: np.ndarray,
    experiment: Experiment,
    variable: str,
    section: str = "initial",
    back: int = 0,
) -> None:
    """With what `section` gives for so many steps `back`. A class that it leaves out is 0."""
    start, at = getattr(experiment.settings, section)[variable], (section, variable)
    purpose = f"{section} {variable}{f' {back}' * bool(back)}"
    classes = experiment.model.over(variable).classes
    if classes and isinstance(start, list | dict):
        field[...] = 0
        rows = field.reshape(classes.count, *experiment.shape, copy=False)
        for index, key, part in by_class(start, classes, at):
            _fill(rows[index], experiment, part, key, f"{purpose} class {index}", -back)
    else:
        _fill(field, experiment, start, at, purpose, -back)
    if experiment.habitat is not None:
        field[..., ~experiment.habitat] = 0


def _fill(
    field: np.ndarray, experiment: Experiment, start: AnyStart, at: KeyPath, purpose: str, t: float
) -> None:
    """Without a grid, a block or a point is just its value."""
    grid = experiment.grid
    if isinstance(start, Random):
        low, high = experiment.value(start.low), experiment.value(start.high)
        by_member = experiment.axes.by_member(field)
        for own, generator in zip(by_member, generators(experiment, purpose), strict=True):
            own[...] = generator.random(own.shape)
        field[...] = low + (high - low) * field
    elif isinstance(start, Block):
        field[...] = experiment.value(start.value)
        for shares in _covered(experiment, start):
            field *= shares
        if grid.shape and experiment.is_whole(str(at[1])):
            field[...] = (
                [in_whole_numbers(each) for each in field]
                if field.ndim == 3
                else in_whole_numbers(field)
            )
    elif isinstance(start, Point) and grid.shape:
        middle = tuple(count // 2 for count in grid.shape)
        site: Any = (..., *(middle if start.at is None else site_index(start.at, grid)))
        values = experiment.value(start.value)
        field[...] = 0
        field[site] = np.broadcast_arrays(values, field)[0][site]
    else:
        tree = experiment.tree(start.value if isinstance(start, Point) else start, at)
        field[...] = experiment.value(tree, drawing(experiment, purpose), t=float(t))


def _covered(experiment: Experiment, block: Block) -> list[np.ndarray]:
    """For each axis, the share of each cell's side that lies inside the block."""
    grid = experiment.grid
    if not grid.shape:
        return []
    dimensions = len(grid.shape)
    centers: list[Any] = [None] * 2 if block.center is None else per_axis(block.center, dimensions)
    shares = []
    for axis, width, center in zip("xy", per_axis(block.width, dimensions), centers, strict=False):
        centres = grid.coordinates()[axis]
        middle = (centres.min() + centres.max()) / 2 if center is None else experiment.value(center)
        # In cells. Rounding keeps slivers of round-off out of cells that the block only touches.
        distance, half = np.abs(centres - middle) / grid.dx, experiment.value(width) / 2 / grid.dx
        overlap = np.minimum(distance + 0.5, half) - np.maximum(distance - 0.5, -half)
        shares.append(
            np.where(overlap < 1e-9 * min(half, 1), 0, np.where(overlap > 1 - 1e-9, 1, overlap))
        )
    return shares

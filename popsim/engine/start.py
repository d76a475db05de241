"""Initial states, as fields."""

from collections.abc import Callable
from typing import Any

import numpy as np

from popsim.engine.reference.operators import drawing
from popsim.engine.streams import generators
from popsim.spec.experiment import Experiment
from popsim.spec.places import per_axis, site_index
from popsim.spec.starts import AnyStart, Block, File, Point, Random


def fill_starts(experiment: Experiment, fields: Callable[[str], list[np.ndarray]]) -> None:
    """`fields` gives a variable's present field, and its earlier ones."""
    settings = experiment.settings
    for variable in experiment.model.variables:
        present, *earlier = fields(variable)
        fill_start(present, experiment, settings.initial[variable], f"initial {variable}")
        for back, field in enumerate(earlier, 1):
            if variable in settings.history:
                purpose = f"history {variable} {back}"
                fill_start(field, experiment, settings.history[variable], purpose, -back)
            else:
                field[...] = present


def fill_start(
    field: np.ndarray, experiment: Experiment, start: AnyStart, purpose: str, t: float = 0.0
) -> None:
    """Without a grid, a block or a point is just its value."""
    grid = experiment.grid
    if isinstance(start, File):
        field[...] = experiment.quantities.values[start.file]
    elif isinstance(start, Random):
        low, high = experiment.value(start.low), experiment.value(start.high)
        draws = [generator.random(grid.shape) for generator in generators(experiment, purpose)]
        field[...] = low + (high - low) * np.reshape(draws, experiment.shape)
    elif isinstance(start, Block):
        field[...] = experiment.value(start.value)
        for shares in _covered(experiment, start):
            field *= shares
    elif isinstance(start, Point) and grid.shape:
        middle = tuple(count // 2 for count in grid.shape)
        site = middle if start.at is None else site_index(start.at, grid)
        field[...] = 0
        field[site] = np.broadcast_to(experiment.value(start.value), grid.shape)[site]
    else:
        written = start.value if isinstance(start, Point) else start
        field[...] = experiment.value(written, drawing(experiment, purpose), t=t)
    if experiment.habitat is not None:
        field[~experiment.habitat] = 0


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

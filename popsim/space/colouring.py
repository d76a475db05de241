"""The sparse matrix of a linear map on a grid, from a few calls of the map.

Cells that are too far apart to affect the same cell share a *colour*, and are changed together.
That is the method of Curtis, Powell and Reid.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from popsim.space.grid import Grid

if TYPE_CHECKING:
    from scipy import sparse


class Colouring:
    """For a map of so many `fields`, in which a cell reads none that is further than `reach`.

    What it does read from further away is put down to the nearest cell of the same colour.
    """

    def __init__(self, grid: Grid, fields: int, reach: int, kept: np.ndarray | None = None) -> None:
        shape, periodic = grid.shape or (1,), grid.boundary == "periodic"
        colours, pairs = zip(*(_along(count, reach, periodic) for count in shape), strict=True)
        counts = [colour.max() + 1 for colour in colours]
        colour = np.ravel_multi_index(np.ix_(*colours), counts).ravel()
        readers, read = (
            np.ravel_multi_index(np.ix_(*(pair[side] for pair in pairs)), shape).ravel()
            for side in (0, 1)
        )
        if kept is not None:  # the map knows only these cells
            kept, both = kept.ravel(), kept.ravel()[readers] & kept.ravel()[read]
            index = np.cumsum(kept) - 1
            colour, readers, read = colour[kept], index[readers[both]], index[read[both]]
        self.colour, self.colours, self.fields = colour, math.prod(counts), fields
        self.readers, self.read = readers, read

    def matrix(self, apply: Callable[[np.ndarray], np.ndarray]) -> sparse.csr_array:
        """`apply` takes and gives arrays of (field, cell)."""
        from scipy import sparse

        cells, parts = len(self.colour), []
        for source in range(self.fields):
            responses = np.empty((self.fields, self.colours, cells))
            for colour in range(self.colours):
                change = np.zeros((self.fields, cells))
                change[source] = self.colour == colour
                responses[:, colour] = apply(change)
            entries = responses[:, self.colour[self.read], self.readers]
            field, pair = np.nonzero(entries)
            rows, columns = field * cells + self.readers[pair], source * cells + self.read[pair]
            parts.append((entries[field, pair], rows, columns))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(self.fields * cells,) * 2)


def _along(count: int, reach: int, periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Along one axis: each cell's colour, and the pairs of a cell and one that it reads."""
    cells, period = np.arange(count), 2 * reach + 1
    if count <= period:
        return cells, np.array(list(itertools.product(cells, cells))).T
    # On a ring, the cells that are left over would lie too near the first.
    whole = count - count % period * periodic
    colours = np.where(cells < whole, cells % period, period + cells - whole)
    readers, read = cells.repeat(period), (cells[:, None] + np.arange(-reach, reach + 1)).ravel()
    inside = periodic | ((read >= 0) & (read < count))
    return colours, np.array([readers[inside], read[inside] % count])

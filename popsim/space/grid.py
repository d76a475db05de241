"""Where a population lives: no space at all, a line or plane of cells, or a lattice of sites."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

Boundary = Literal["absorbing", "reflecting", "periodic"]
Neighbourhood = Literal["von_neumann", "moore"]


@dataclass(frozen=True)
class Grid:
    """Square cells of side `dx`. Fields are arrays of `shape`: (), (x,) or (y, x).

    `corner` is the low edge of the domain along each axis, in the order of `shape`. A lattice has
    dx 1 and its row and column numbers for centres, unless a raster gives it coordinates. Rows run
    from low y to high, unless `north_up`, which is how rasters are stored.
    """

    shape: tuple[int, ...] = ()
    dx: float = 1.0
    corner: tuple[float, ...] = ()
    boundary: Boundary = "absorbing"
    lattice: bool = False
    neighbourhood: Neighbourhood = "von_neumann"
    north_up: bool = False
    crs: str = ""

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def cell_size(self) -> float:
        """A total is the sum of densities times this: a cell's length or area, or 1 for a site."""
        return 1.0 if self.lattice else self.dx ** len(self.shape)

    @property
    def axes(self) -> tuple[str, ...]:
        return ("y", "x")[2 - len(self.shape) :]

    @property
    def neighbours(self) -> list[tuple[int, int]]:
        """The rows and columns from a site to those next to it, with opposite ones in pairs."""
        count = 2 if len(self.shape) < 2 else 8 if self.neighbourhood == "moore" else 4
        return [(0, -1), (0, 1), (-1, 0), (1, 0), (-1, -1), (1, 1), (-1, 1), (1, -1)][:count]

    def centres(self, axis: str) -> np.ndarray:
        index = self.axes.index(axis)
        count = self.shape[index]
        # Counted from the middle, so that a symmetric extent has exactly symmetric centres.
        middle = self.corner[index] + count * self.dx / 2
        centres = middle + (np.arange(count) - (count - 1) / 2) * self.dx
        return centres[::-1].copy() if axis == "y" and self.north_up else centres

    @property
    def transform(self) -> tuple[float, float, float, float, float, float]:
        """Of a plane: x = a * column + b * row + c, and y = d * column + e * row + f."""
        (south, west), height = self.corner, self.shape[0] * self.dx
        step, first = (-self.dx, south + height) if self.north_up else (self.dx, south)
        return self.dx, 0.0, west, 0.0, step, first

    def coordinates(self) -> dict[str, np.ndarray]:
        """`x` and `y`, shaped to broadcast against a field."""
        return {
            axis: self.centres(axis)[:, None] if axis == "y" else self.centres(axis)
            for axis in self.axes
        }

"""Operators that apply a kernel to a field."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from popsim.space.grid import Grid
from popsim.space.kernels import Kernel
from popsim.space.stencil import Axis, Stencil, make_stencil, mixed_weights, parts_of


@dataclass(frozen=True)
class Dispersal:
    stencil: Stencil
    native: tuple[int, int] | None = None

    def apply(self, source: np.ndarray, target: np.ndarray) -> None:
        stencil = self.stencil
        padded = np.pad(source.reshape(stencil.source_shape), (0, 1))
        padded = padded[np.ix_(stencil.rows, stencil.columns)]
        result = np.zeros(stencil.target_shape)
        with np.errstate(all="ignore"):
            for i, row in enumerate(result):
                for a, weights in enumerate(stencil.weights):
                    row += np.correlate(padded[i + a], weights)
            for axis, cells in enumerate(stencil.source_shape):
                if result.shape[axis] > cells:
                    inside, beyond = np.split(result, 2, axis)
                    result = inside + np.flip(beyond, axis)
        target[...] = result.reshape(target.shape)


def build_dispersal(
    kernel: Kernel, grid: Grid, exact_tails: bool = True, transposed: bool = False
) -> Dispersal:
    parts = parts_of(kernel, grid)
    if transposed:
        parts = tuple(replace(part, shift=tuple(-x for x in part.shift)) for part in parts)
    folds = grid.boundary == "reflecting" and not transposed
    axes = tuple(
        Axis(cells, grid.boundary, folds and any(part.shift[index] for part in parts))
        for index, cells in enumerate(grid.shape)
    )
    return Dispersal(make_stencil(mixed_weights(parts, axes, grid.dx), axes))

"""The value in an adjacent cell, from which stencils are built. A spec cannot call it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from popsim.equations.operator import Context, Operator
from popsim.equations.tree import Node, walk
from popsim.space.axes import X, Y
from popsim.space.grid import Boundary

if TYPE_CHECKING:
    from popsim.spec.experiment import Experiment


@dataclass(frozen=True)
class Adjacent(Operator):
    """Beyond an edge lies a ghost cell: 0, the edge cell itself, or the cell on the far side."""

    rows: int  # -1, 0 or 1
    columns: int
    boundary: Boundary

    def numpy(self, context: Context) -> Callable[[np.ndarray], np.ndarray]:
        def shifted(field: np.ndarray) -> np.ndarray:
            for axis, offset in ((Y, self.rows), (X, self.columns)):
                if offset:
                    edge = (slice(None),) * axis + (-1 if offset > 0 else 0,)
                    moved = np.roll(field, -offset, axis)
                    if self.boundary != "periodic":
                        moved[edge] = field[edge] if self.boundary == "reflecting" else 0
                    field = moved
            return field

        return shifted

    def inline(self, field: str) -> tuple[list[str], str]:
        """Ghost rows are real memory. At a side both choices are loaded, which vectorises."""
        filling, cell = [], {-1: "i - columns", 0: "i", 1: "i + columns"}[self.rows]
        if self.rows and self.boundary != "absorbing":
            ghost, near, far = "-columns", "0", "cells - columns"
            if self.rows > 0:
                ghost, near, far = "cells", far, near
            copied = far if self.boundary == "periodic" else near
            filling = [f"for i in range(columns): {field}[i + {ghost}] = {field}[i + {copied}]"]
        if not self.columns:
            return filling, f"get({field}, {cell})"
        side, step, back = ("RIGHT", "+", "-") if self.columns > 0 else ("LEFT", "-", "+")
        beyond = {
            "absorbing": "0.0",
            "reflecting": f"get({field}, {cell})",
            "periodic": f"get({field}, {cell} {back} columns {step} 1)",
        }[self.boundary]
        at_side = f"get_byte(edges, i) & {side}_EDGE != 0"
        return filling, f"select({at_side}, {beyond}, get({field}, {cell} {step} 1))"


def ghost_cells(experiment: Experiment) -> Boundary:
    """One rule for all stencils, which share a field's ghost cells. They can only mirror a straight
    edge, so with a reflecting mask or diagonal neighbours they are 0."""
    grid = experiment.grid
    crooked = experiment.habitat_reflects or any(map(all, grid.neighbours))
    return "absorbing" if grid.boundary == "reflecting" and crooked else grid.boundary


def reach_of(roots: Iterable[Node]) -> int:
    """How many cells away the furthest is that these trees read, apart from kernels."""
    reach: dict[Node, tuple[int, int]] = {}
    for node in walk(roots):
        rows, columns = (max((reach[o][i] for o in node.operands), default=0) for i in (0, 1))
        step = node.label if isinstance(node.label, Adjacent) else Adjacent(0, 0, "absorbing")
        reach[node] = rows + abs(step.rows), columns + abs(step.columns)
    return max(map(max, reach.values()))

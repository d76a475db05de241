"""How values over classes lie in memory: class after class, within one origin after another."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from popsim.equations.tree import Node, walk
from popsim.native.alignment import LINE, PAGE, aligned_zeros
from popsim.operators.draws import Draw
from popsim.operators.forcing import StackLayer
from popsim.operators.on_classes import OnClasses, Strides
from popsim.space.classes import with_all_axes

STAGGER = 17  # cache lines from one field's start to the next, lest they share cache sets


class FieldLayout(NamedTuple):
    origins: int = 1
    classes: int = 1
    in_cells: bool = True  # or else one value serves all cells

    @property
    def rows(self) -> int:
        return self.origins * self.classes

    def in_every_cell(self, has_cells: bool) -> "FieldLayout":
        return self._replace(in_cells=has_cells or self.rows == 1)


PLAIN = FieldLayout()


class ClassAxes(NamedTuple):
    """All that a plan has to know of an experiment's classes."""

    named: tuple[tuple[Any, FieldLayout], ...] = ()  # each name that has any, by its label
    has_cells: bool = True  # more than one, be they places or the members of a batch
    on_grid: bool = True

    def layouts(self, roots: Sequence[Node], fields: Any) -> dict[Node, FieldLayout]:
        """Each node's axes. Here one without classes may lack the cells too, unless in `fields`."""
        found, named = dict[Node, FieldLayout](), dict(self.named)
        for node in walk(roots):
            own = [found[operand] for operand in node.operands]
            origins, classes = (max((each[axis] for each in own), default=1) for axis in (0, 1))
            varies = (
                any(each.in_cells for each in own)
                or node.is_spatial
                or isinstance(node.label, StackLayer)
            )
            if node.kind == "name":
                origins, classes, varies = named.get(
                    node.label, FieldLayout(1, 1, node.label in fields)
                )
            elif isinstance(node.label, OnClasses | Draw):
                origins, classes = node.label.over.lengths
            if isinstance(node.label, Draw):
                varies = not (node.label.shared and self.on_grid)
            found[node] = FieldLayout(origins, classes, varies and self.has_cells)
        return found


def layout_of(value: Any) -> FieldLayout:
    origins, classes, *cells = with_all_axes(value).shape
    return FieldLayout(origins, classes, math.prod(cells) > 1)


def rounded_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


class Storage:
    """Makes and reads the fields of one experiment. One with classes is a flat *block*.

    With `ghosts`, each class has room for the rows of ghost cells on either side.
    """

    def __init__(self, shape: tuple[int, ...], ghosts: bool, stride: int = 0) -> None:
        self.shape, self.cells = shape, math.prod(shape)
        # Room for a row of ghost cells, and for the loads that look a row beyond those.
        self._padding, self._lines = (2 * shape[-1] + 2) * ghosts, itertools.count(0, STAGGER)
        room = (self._padding if shape[1:] else 2) * ghosts
        whole_lines = rounded_up(self.cells + room, LINE)
        self.stride = stride or whole_lines + LINE * (whole_lines % PAGE == 0)

    def new(self, layout: FieldLayout = PLAIN, value: Any = None) -> np.ndarray:
        """A large matrix that is the same in all cells is used where it lies."""
        if value is not None and not layout.in_cells:
            return np.require(value, float, ["C", "A", "W"]).reshape(-1)
        shape = self.shape if layout == PLAIN else (self.strides(layout).size,)
        block = aligned_zeros(*shape, padding=self._padding, line=next(self._lines))
        if value is not None:
            self.view(layout, block)[...] = value
        return block

    def strides(self, layout: FieldLayout) -> Strides:
        row = self.stride if layout.in_cells else 1
        return Strides(
            row * layout.classes * (layout.origins > 1),
            row * (layout.classes > 1),
            int(layout.in_cells),
            self.cells if layout == PLAIN else row * layout.rows,
        )

    def view(self, layout: FieldLayout, block: np.ndarray) -> np.ndarray:
        """With the axes of `space.classes`."""
        if layout == PLAIN:
            return block.reshape(self.shape, copy=False)
        cells = (1, *self.shape)[-2:] if layout.in_cells else (1, 1)
        rows = block.reshape(layout.rows, -1)[:, : math.prod(cells)]
        return rows.reshape(*layout[layout.origins == 1 : 2], *cells, copy=False)

    def record(
        self, groups: Sequence[FieldLayout], blocks: Mapping[FieldLayout, list[np.ndarray]]
    ) -> Any:
        """The fields of a generated `StepJob` that list the blocks."""
        record: dict[str, Any] = {"fields": blocks.get(PLAIN, [])}
        for index, layout in enumerate(groups):
            record |= {f"origins{index}": layout.origins, f"classes{index}": layout.classes}
            record[f"fields{index}"] = blocks.get(layout, [])
        return record | ({"stride": self.stride} if groups else {})

"""What a file gives for each step: a number, or a raster. A spec cannot call these.

The operand of each is the position from 0, which is a function of t.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from popsim.equations.operator import Context, Operator
from popsim.equations.tree import ZERO, Node, nodes_of


@dataclass(frozen=True, eq=False)
class Column:
    values: np.ndarray


class RasterStack(Protocol):
    span: tuple[float, float]  # its least and greatest value

    def layer(self, index: int) -> np.ndarray: ...


@dataclass(frozen=True)
class Forcing(Operator):
    spatial, is_evaluated = False, True

    def derivative(self, operands: Sequence[Node], changes: Sequence[Node]) -> Node:
        return ZERO


@dataclass(frozen=True)
class ColumnEntry(Forcing):
    """It needs no other cell, so its node is no operator's: loops read it as they do arithmetic."""

    column: Column

    def __call__(self, *operands: Node) -> Node:
        return Node("entry", operands, self)

    def evaluate(self, *operands: Any) -> np.ndarray:
        return self.column.values[np.nan_to_num(operands[0]).astype(int)]

    def bounds(self, *operands: tuple[Any, Any]) -> tuple[Any, Any]:
        return self.column.values.min(), self.column.values.max()


@dataclass(frozen=True)
class StackLayer(Forcing):
    stack: RasterStack

    def evaluate(self, *operands: Any) -> np.ndarray:
        """Several times at once lie along an axis in front."""
        layers = [self.stack.layer(int(index)) for index in np.ravel(operands[0])]
        return np.array(layers) if layers[1:] else layers[0]

    def compiled(self, context: Context) -> Callable[..., None]:
        return lambda index, target: np.copyto(target, self.stack.layer(int(index.flat[0])))

    def bounds(self, *operands: tuple[Any, Any]) -> tuple[Any, Any]:
        return self.stack.span


def stacks_in(roots: Iterable[Node]) -> list[Node]:
    return [n for n in nodes_of(tuple(roots), "operator") if isinstance(n.label, StackLayer)]

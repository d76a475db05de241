"""The axes of a value: batch, class, y and x, always in that order.

Sweep points and replicates lie along `batch`, and the stages or sizes of a population along
`class`. An operator sees all four. The engine and the result file leave out those that a run lacks.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

NAMES = ("batch", "class", "y", "x")
BATCH, CLASS, Y, X = range(len(NAMES))


class Axes:
    """`sizes` has the length of each axis that there is, by name."""

    def __init__(self, sizes: Mapping[str, int]) -> None:
        self.shape = tuple(sizes[name] for name in NAMES if name in sizes)
        self.full_shape = tuple(sizes.get(name, 1) for name in NAMES)

    def expand(self, value: Any) -> np.ndarray:
        """A number, or an array that broadcasts to `shape`, with all four axes in full."""
        return np.broadcast_to(value, self.shape).reshape(self.full_shape)

    def compact(self, value: Any) -> Any:
        """The reverse of `expand`. Axes of length 1 broadcast, and a number stays one."""
        if not np.ndim(value):
            return value
        return np.broadcast_to(value, self.full_shape).reshape(self.shape)

    def apply(
        self, form: Callable[..., Any], operands: Sequence[Any], classes: tuple[int, ...] = ()
    ) -> Any:
        """An operator's NumPy form. Its operands may have the axes of `space.classes` in front."""
        classes = np.broadcast_shapes(classes, *(np.shape(value)[:-2] for value in operands))
        if not classes:
            return self.compact(form(*map(self.expand, operands)))
        members, _, *cells = self.full_shape
        shape, rows = self.with_classes(classes), (math.prod(classes), members, *cells)
        result = form(*(np.broadcast_to(v, shape).reshape(rows).swapaxes(0, 1) for v in operands))
        return np.broadcast_to(result, (members, rows[0], *cells)).swapaxes(0, 1).reshape(shape)

    def with_classes(self, classes: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of a value that has these axes in front, as in `space.classes`."""
        return (*classes, *(1, *self.shape)[-2:]) if classes else self.shape

    def by_member(self, field: np.ndarray) -> np.ndarray:
        """A view with the axes (member, class, cell)."""
        members, _, rows, columns = self.full_shape
        return field.reshape(-1, members, rows * columns, copy=False).swapaxes(0, 1)

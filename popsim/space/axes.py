"""The axes of a value: batch, class, y and x, always in that order.

Sweep points and replicates lie along `batch`, and the stages or sizes of a population along
`class`. An operator sees all four. The engine and the result file leave out those that a run lacks.
"""

from collections.abc import Mapping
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

    def by_member(self, field: np.ndarray) -> np.ndarray:
        """A view with a row for each member of the batch."""
        return field.reshape(self.full_shape[BATCH], -1)

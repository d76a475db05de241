"""A list or a matrix that is written out entry by entry. A spec cannot call it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from popsim.equations.tree import Node
from popsim.operators.on_classes import OnClasses
from popsim.space.classes import with_all_axes


@dataclass(frozen=True, eq=False)
class Numbers:
    """At their `places`, which count through the classes of one origin after another."""

    places: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    values: np.ndarray = field(default_factory=lambda: np.zeros(0))


NO_NUMBERS = Numbers()


@dataclass(frozen=True)
class Entries(OnClasses):
    """Each operand goes to its own `places`, over any `numbers`. All other entries are 0."""

    places: tuple[tuple[int, ...], ...] = ()
    numbers: Numbers = NO_NUMBERS

    def evaluate(self, *operands: Any) -> np.ndarray:
        cells = np.broadcast_shapes((1, 1), *map(np.shape, operands))
        entries = np.zeros((math.prod(self.over.lengths), *cells[-2:]))
        entries[self.numbers.places] = self.numbers.values[:, None, None]
        for places, value in zip(self.places, operands, strict=True):
            entries[list(places)] = with_all_axes(value)[0]
        return entries.reshape(*self.over.shape, *cells[-2:])

    def is_zero(self, *are_zero: bool) -> bool:
        return all(are_zero) and not self.numbers.values.any()

    def derivative(self, operands: Sequence[Node], changes: Sequence[Node]) -> Node:
        return Entries(self.places, over=self.over)(*changes)

    def pull_back(self, weights: np.ndarray, index: int, *operands: Any) -> np.ndarray:
        return weights.reshape(-1, *weights.shape[-2:])[list(self.places[index])].sum(axis=0)

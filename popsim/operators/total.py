"""`sum(N)`: over all classes, and on a trait the integral. Of a matrix, each column's sum."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from popsim.errors import InputError
from popsim.native.routine import Routine
from popsim.operators.on_classes import Fields, Fold, OnClasses
from popsim.space.classes import NO_SET, ClassSet, Over, by_class


@dataclass(frozen=True)
class Total(OnClasses):
    usage = {"sum": ("density",)}
    summed: ClassSet = NO_SET

    def fitted(self, sets: Sequence[ClassSet], *operands: Over) -> Total:
        [over] = operands
        if not over.classes:
            raise InputError(f"takes the sum of {over}, but sum adds up classes. Remove it.")
        return Total(over.classes, over=Over(None, over.origin))

    def evaluate(self, *operands: Any) -> np.ndarray:
        """Class after class, as the compiled form adds them, whatever the number of cells."""
        values = by_class(operands[0], self.summed.count)
        if values[0, 0].size == 1:  # where NumPy would add them in pairs
            total = values.cumsum(axis=1)[:, -1:]
        else:
            total = np.ascontiguousarray(values).sum(axis=1, keepdims=True)
        return self.over.shaped(total * self.summed.width)

    def pull_back(self, weights: np.ndarray, index: int, *operands: Any) -> np.ndarray:
        return by_class(weights * self.summed.width, self.summed.count)

    @property
    def fold(self) -> Fold:
        return Fold("{held} + {value}", "0.0", self.summed.width)

    def routine(self, fields: Fields) -> Routine | None:
        count = self.summed.count
        if self.over:
            return None
        return fields.weighted_sums([0, count], range(count), np.ones(count), self.summed.width)

"""`from(e)`: e in the class of origin, which makes an expression a matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from popsim.errors import InputError
from popsim.native.routine import Routine
from popsim.operators.on_classes import Fields, OnClasses
from popsim.space.classes import ClassSet, Over, with_all_axes


@dataclass(frozen=True)
class Origin(OnClasses):
    """It swaps the axes of origin and class. With a result over classes, it undoes a `from`."""

    usage = {"from": ("value",)}

    def fitted(self, sets: Sequence[ClassSet], *operands: Over) -> Origin:
        [over] = operands
        if over.origin:
            raise InputError(f"has {over} inside from(...), where none can be. Remove one from.")
        if not over and len(sets) > 1:
            raise InputError("has a single value inside from(...). Write it without from.")
        return Origin(over=Over(None, over.classes or sets[0]))

    def evaluate(self, *operands: Any) -> np.ndarray:
        swapped = with_all_axes(operands[0]).swapaxes(0, 1)
        return self.over.shaped(np.broadcast_to(swapped, self.over.lengths + swapped.shape[2:]))

    def pull_back(self, weights: np.ndarray, index: int, *operands: Any) -> np.ndarray:
        return with_all_axes(weights).swapaxes(0, 1)

    def routine(self, fields: Fields) -> Routine:
        count = max(self.over.lengths)
        return fields.weighted_sums(range(count + 1), range(count), np.ones(count))

"""`N[adult]`: the value in one class, by its name or its position."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from popsim.equations.operator import Call
from popsim.equations.tree import Node
from popsim.errors import InputError
from popsim.native.routine import Routine
from popsim.operators.on_classes import Fields, OnClasses
from popsim.space.classes import ClassSet, Over, with_all_axes


@dataclass(frozen=True)
class Pick(OnClasses):
    usage = {"[]": ("density", "class")}
    index: int = 0
    written: str = ""  # until it is fitted

    @classmethod
    def parse(cls, call: Call) -> Node:
        density, chosen = call.arguments
        return cls(written=chosen.label)(density)

    def fitted(self, sets: Sequence[ClassSet], *operands: Over) -> Pick:
        [over] = operands
        if not over.classes or over.origin:
            raise InputError(
                f"picks [{self.written}] from {over}, but that needs a value for each class. "
                "Remove it."
            )
        return Pick(over.classes.position(self.written))

    def evaluate(self, *operands: Any) -> np.ndarray:
        """A derivative may be the same in all classes, and then lacks their axis."""
        values = with_all_axes(operands[0])
        return self.over.shaped(values[:, self.index, None] if values.shape[1] > 1 else values)

    def pull_back(self, weights: np.ndarray, index: int, *operands: Any) -> np.ndarray:
        classes = np.arange(count := with_all_axes(operands[0]).shape[1]).reshape(-1, 1, 1)
        return weights * (classes == min(self.index, count - 1))

    def routine(self, fields: Fields) -> Routine:
        return fields.weighted_sums([0, 1], [self.index], [1])

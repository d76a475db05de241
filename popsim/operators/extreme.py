"""The least or the greatest value in any class, to check a range. A spec cannot call it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from popsim.native.routine import Routine
from popsim.operators.on_classes import Fields, Fold, OnClasses
from popsim.space.classes import with_all_axes


@dataclass(frozen=True)
class Extreme(OnClasses):
    count: int
    sign: int  # 1 for the greatest, and -1 for the least

    def evaluate(self, *operands: Any) -> np.ndarray:
        reduce = np.max if self.sign > 0 else np.min
        return self.over.shaped(reduce(with_all_axes(operands[0]), axis=1, keepdims=True))

    @property
    def fold(self) -> Fold:
        beyond, start = (">", "-math.inf") if self.sign > 0 else ("<", "math.inf")
        return Fold(f"select({{value}} {beyond} {{held}}, {{value}}, {{held}})", start)

    def routine(self, fields: Fields) -> Routine:
        stride = fields.last.classes
        return fields.routine("extreme", rows=self.count, source_stride=stride, sign=self.sign)

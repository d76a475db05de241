"""What the operators on the class axis share, and how their compiled forms find their fields."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from popsim.equations.operator import Call, Operator
from popsim.equations.tree import Node
from popsim.errors import InputError
from popsim.native.loader import source_of
from popsim.native.routine import Routine
from popsim.space.classes import NO_CLASSES, ClassSet, Over

ROUTINES = "popsim.operators.routines.classes"


class Strides(NamedTuple):
    """Where a field's values lie in a flat array of `size`. 0 stands for an axis that it lacks."""

    origin: int
    classes: int
    cell: int
    size: int


class Fields(NamedTuple):
    """Those of one call: its first operand, its last, which may be the same, and its result."""

    first: Strides
    last: Strides
    result: Strides
    cells: int  # of the result
    fixed: np.ndarray | None  # the first operand's value, if no step and no cell changes it
    on_grid: bool

    def routine(self, function: str, module: str = ROUTINES, /, **record: Any) -> Routine:
        return Routine(
            source_of(module),
            function,
            cells=self.cells,
            first_size=self.first.size,
            source_size=self.last.size,
            source_step=self.last.cell,
            target_size=self.result.size,
            target_stride=self.result.classes or self.result.origin,
            **record,
        )

    def weighted_sums(self, starts: Any, sources: Any, weights: Any, scale: float = 1) -> Routine:
        """A sparse matrix by rows, applied to the rows of the last operand."""
        return self.routine(
            "weighted_sums",
            rows=len(starts) - 1,
            terms=len(sources),
            starts=np.array(starts, np.int64),
            sources=np.array(sources, np.int64) * (self.last.classes or self.last.origin),
            weights=np.array(weights, float),
            scale=scale,
        )


class Fold(NamedTuple):
    code: str  # for the result so far, from that `held` before and the `value` of one more class
    start: str
    scale: float = 1.0  # of the last result


@dataclass(frozen=True)
class OnClasses(Operator):
    """An operator that reads other classes in the same cell.

    As parsed it knows no sets, since a spec may still give a parameter classes. `fitted` does.
    """

    spatial = False
    on_classes = is_evaluated = True
    over: Over = field(default=NO_CLASSES, kw_only=True)  # of its result

    @classmethod
    def parse(cls, call: Call) -> Node:
        if not call.scope.classes:
            raise InputError(
                f"uses {call.function}, which needs classes. Declare some under the model's "
                "`classes`, as in `stage: [young, adult]`."
            )
        return cls()(*call.arguments)

    def fitted(self, sets: Sequence[ClassSet], *operands: Over) -> OnClasses:
        """For operands over these classes. Raises InputError if they do not suit it."""
        return self

    def is_zero(self, *are_zero: bool) -> bool:
        """Each is linear in its last operand."""
        return are_zero[-1]

    @property
    def fold(self) -> Fold | None:
        """For one that reduces the classes to a single value, if a loop can do so in passing."""
        return None

    def routine(self, fields: Fields) -> Callable[..., None] | None:
        """A faster `evaluate`, on flat arrays. It overwrites the last of the three."""
        return None

"""What generated code calls between its loops: operators, compiled or in Python."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from popsim.engine.reference.operators import Applier
from popsim.engine.stages import StepPlan, is_inline
from popsim.equations.tree import Node
from popsim.native.routine import Callback, Routine


class Callees:
    """`fields` are all that the code may hand to an operator."""

    def __init__(self, plan: StepPlan, applier: Applier, fields: Sequence[np.ndarray]) -> None:
        self.applier, self.fields, self.halted = applier, fields, np.zeros(1, np.int64)
        self.callbacks: list[Callback] = []
        called = enumerate(node for node in plan.operators if not is_inline(node))
        self.operators = {f"operator{index}": self._operator(node) for index, node in called}

    def callback(self, function: Callable[..., Any], count: int) -> Callback:
        self.callbacks.append(Callback(function, count, self.halted))
        return self.callbacks[-1]

    def confirm(self, calls: int) -> None:
        """Raise whatever kept one of them from finishing that many calls."""
        self.halted[0] = 0
        for callback in self.callbacks:
            callback.confirm(calls)

    def _operator(self, node: Node) -> Routine | Callback:
        """As the generated code calls it: with its operands' fields, and then its own."""
        form, count = node.label.compiled(self.applier.context(node)), len(node.operands) + 1
        if isinstance(form, Routine):
            form.bind(*[self.fields[0]] * count)
            return form
        at = {field.ctypes.data: field for field in self.fields}
        form = form or functools.partial(_overwriting, self.applier.by_numpy(node))
        return self.callback(lambda *addresses: form(*map(at.__getitem__, addresses)), count)


def _overwriting(form: Callable[..., Any], *fields: np.ndarray) -> None:
    with np.errstate(all="ignore"):
        fields[-1][...] = form(*fields[:-1])

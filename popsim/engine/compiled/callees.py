"""What generated code calls between its loops: operators, compiled or in Python."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from popsim.engine.compiled.generate import arguments
from popsim.engine.layouts import FieldLayout, Storage
from popsim.engine.reference.operators import Applier
from popsim.engine.stages import StepPlan
from popsim.equations.tree import Node
from popsim.native.routine import Callback, Routine
from popsim.operators.on_classes import Fields


class Callees:
    """`blocks` are all that the code may hand to an operator. `values` has the plan's names."""

    def __init__(
        self,
        plan: StepPlan,
        applier: Applier,
        storage: Storage,
        blocks: Mapping[FieldLayout, Sequence[np.ndarray]],
        values: Mapping[Any, Any],
    ) -> None:
        self.plan, self.applier, self.storage, self.blocks = plan, applier, storage, blocks
        self.halted, self.callbacks = np.zeros(1, np.int64), list[Callback]()
        self.record: dict[str, Any] = {
            f"operator{index}": self._on_classes(node, values)
            if node.label.on_classes
            else self._operator(node)
            for index, node in enumerate(plan.called)
        }
        self.record |= {f"scale{i}": node.label.fold.scale for i, node in enumerate(plan.folded)}

    def callback(self, function: Callable[..., Any], count: int) -> Callback:
        self.callbacks.append(Callback(function, count, self.halted))
        return self.callbacks[-1]

    def confirm(self, calls: int) -> None:
        """Raise whatever kept one of them from finishing that many calls."""
        self.halted[0] = 0
        for callback in self.callbacks:
            callback.confirm(calls)

    def _operator(self, node: Node) -> Routine | Callback:
        """As the generated code calls it: with its operands' fields, and then its own.

        Where those have classes, it is called for one after another.
        """
        form, count = node.label.compiled(self.applier.context(node)), len(node.operands) + 1
        storage = self.storage
        if isinstance(form, Routine):
            form.bind(*[np.empty(storage.shape)] * count)
            return form
        at = {
            field.ctypes.data: field
            for layout, blocks in self.blocks.items()
            if layout.in_cells or storage.cells == 1
            for block in blocks
            for field in storage.view(layout, block).reshape(-1, *storage.shape, copy=False)
        }
        form = form or functools.partial(_overwriting, self.applier.by_numpy(node))
        return self.callback(lambda *addresses: form(*map(at.__getitem__, addresses)), count)

    def _on_classes(self, node: Node, values: Mapping[Any, Any]) -> Routine | Callback:
        storage, (first, _, _) = self.storage, arguments(node)
        layouts = list(map(self.plan.layout, arguments(node)))
        is_fixed = first in self.plan.given and not layouts[0].in_cells
        of_first, of_last, of_result = map(storage.strides, layouts)
        fields = Fields(
            of_first,
            of_last,
            of_result,
            cells=storage.cells if layouts[-1].in_cells else 1,
            fixed=values[first.label] if is_fixed else None,
            on_grid=bool(self.applier.experiment.grid.shape),
        )
        evaluate, context = node.label.evaluate, self.applier.context(node)
        if node.label.is_evaluated:
            form = node.label.routine(fields)
        else:  # a draw
            form = node.label.routine(fields, context)
            evaluate = functools.partial(node.label.drawn, context)
        if isinstance(form, Routine):
            form.bind(*(self.blocks[layout][0].reshape(-1) for layout in layouts))
            return form
        at = {b.ctypes.data: b.reshape(-1) for blocks in self.blocks.values() for b in blocks}

        def by_numpy(*blocks: np.ndarray) -> None:
            *operands, result = map(storage.view, layouts, blocks)
            _overwriting(evaluate, *operands[: len(node.operands)], result)

        chosen = form or by_numpy
        return self.callback(lambda *addresses: chosen(*map(at.__getitem__, addresses)), 3)


def _overwriting(form: Callable[..., Any], *fields: np.ndarray) -> None:
    with np.errstate(all="ignore"):
        fields[-1][...] = form(*fields[:-1])

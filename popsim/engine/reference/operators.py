"""Operators applied to one experiment's fields, for `equations.evaluate`."""

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from popsim.engine.streams import Streams, streams_for
from popsim.equations.operator import Context, Operator
from popsim.equations.tree import Node
from popsim.native.loader import CannotCompile
from popsim.operators.draws import Draw
from popsim.space.axes import Axes
from popsim.space.digits import Allowance
from popsim.spec.experiment import Experiment


class Applier:
    """By each operator's NumPy form; or, if `accelerated`, by its compiled one where it has one.

    With `axes`, draws are made in so many cells, and not on the experiment's grid.
    """

    def __init__(
        self,
        experiment: Experiment,
        streams: Streams = lambda node: (),
        exact_tails: bool = False,
        accelerated: bool = False,
        allowances: Mapping[str, Allowance] | None = None,
        axes: Axes | None = None,
    ) -> None:
        self.experiment, self.streams, self.accelerated = experiment, streams, accelerated
        self.exact_tails, self.allowances = exact_tails, allowances or {}
        self.axes = axes or experiment.axes
        self._forms: dict[Operator, Callable[..., Any]] = {}

    def __call__(self, node: Node, operands: list[Any]) -> Any:
        if node.label.on_classes:
            return node.label.drawn(self.context(node), *operands)
        if isinstance(node.label, Draw):  # never kept, since its streams may be new each time
            return self.by_numpy(node, node.label.over.shape)(*operands)
        if node.label not in self._forms:
            self._forms[node.label] = self._accelerated(node) or self.by_numpy(node)
        return self._forms[node.label](*operands)

    def context(self, node: Node) -> Context:
        generators = self.streams(node) if isinstance(node.label, Draw) else ()
        allowance = self.allowances.get(node.label.kernel)
        return Context(self.experiment, generators, self.exact_tails, allowance, cells=self.axes)

    def by_numpy(self, node: Node, classes: tuple[int, ...] = ()) -> Callable[..., Any]:
        form = node.label.numpy(self.context(node)._replace(classes=math.prod(classes)))
        return lambda *operands: self.axes.apply(form, operands, classes)

    def _accelerated(self, node: Node) -> Callable[..., Any] | None:
        axes = self.experiment.axes

        def apply(*operands: Any) -> np.ndarray:
            classes = np.broadcast_shapes(*(np.shape(operand)[:-2] for operand in operands))
            fields = np.empty((len(operands) + 1, *axes.with_classes(classes)))
            for field, operand in zip(fields, operands, strict=False):
                field[...] = operand
            for one_class in fields.reshape(len(fields), -1, *axes.shape).swapaxes(0, 1):
                form(*one_class)
            return fields[-1]

        with contextlib.suppress(CannotCompile):
            if self.accelerated and (form := node.label.compiled(self.context(node))):
                return apply
        return None


def drawing(experiment: Experiment, purpose: str) -> Applier:
    """For the expressions of a start or an event, whose only operators are draws."""
    return Applier(experiment, streams_for(experiment, purpose))

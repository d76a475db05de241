"""The faces between cells, through which `diffuse` and `advect` move a density.

A face is *open* if there is habitat on both sides. An *exit* is one at an absorbing edge of the
grid or of a mask. Nothing passes any other. A face is named by the offset of the cell beyond it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from popsim.equations.evaluate import evaluate
from popsim.equations.operator import Call, Context, Operator
from popsim.equations.tree import Derived, Node, derived, derived_values, labels
from popsim.errors import InputError
from popsim.operators.adjacent import Adjacent, ghost_cells

if TYPE_CHECKING:
    from popsim.spec.experiment import Experiment

Face = tuple[int, int]  # rows and columns


class Transport(Operator):
    """An operator that is arithmetic on adjacent cells, and a rate in continuous time."""

    differential = True

    @classmethod
    def check_place(cls, call: Call) -> None:
        Operator.parse(call)
        if not call.scope.continuous:
            raise InputError(
                f"cannot {call.function} in discrete time. Write the equations under `rate`, or "
                "use `disperse` with a kernel."
            )

    def local(self, *operands: Node) -> Node:
        return operands[0] * 0

    def numpy(self, context: Context) -> Callable[..., np.ndarray]:
        raise AssertionError("`on_grid` has written it out")


def faces_along(experiment: Experiment, axis: str) -> tuple[Face, Face]:
    """Towards higher coordinates, and towards lower ones."""
    up = -1 if experiment.grid.north_up else 1
    return ((0, 1), (0, -1)) if axis == "x" else ((up, 0), (-up, 0))


def beyond(experiment: Experiment, face: Face, value: Node) -> Node:
    """In the cell on the other side. That means something only if the face is open."""
    return Adjacent(*face, ghost_cells(experiment))(value)


def is_open(face: Face) -> Node:
    return derived(_is_open, face)


def is_exit(face: Face) -> Node:
    return derived(_is_exit, face)


def per_dx() -> Node:
    return derived(_per_dx)


def is_everywhere_alike(experiment: Experiment, tree: Node) -> bool:
    known = {"t", *experiment.quantities.values}
    return set(labels([tree])) <= known and experiment.is_uniform(tree)


def hoisted(experiment: Experiment, tree: Node) -> Node:
    """An expression of adjacent cells, worked out beforehand if it never changes."""
    known = experiment.quantities.values
    is_fixed = all(isinstance(label, Derived) or label in known for label in labels([tree]))
    return derived(_evaluated, tree) if is_fixed else tree


def _evaluated(experiment: Experiment, tree: Node) -> Any:
    axes, context = experiment.axes, Context(experiment)
    values = experiment.quantities.values | derived_values(experiment, [tree])

    def adjacent(node: Node, operands: list[Any]) -> Any:
        return axes.apply(node.label.numpy(context), operands)

    return _number_if_even(evaluate(tree, values, adjacent))


def _number_if_even(field: Any) -> Any:
    """A number needs no memory, and no time to load."""
    return float(np.min(field)) if np.min(field) == np.max(field) else field


def _across(experiment: Experiment, face: Face, cells: Any) -> Any:
    """For each cell, whether the one beyond this face exists and is among `cells`."""
    boundary: Any = "periodic" if experiment.grid.boundary == "periodic" else "absorbing"
    shifted = Adjacent(*face, boundary).numpy(Context(experiment))
    return experiment.axes.compact(shifted(experiment.axes.expand(cells) * 1.0))


def _is_open(experiment: Experiment, face: Face) -> Any:
    habitat = True if experiment.habitat is None else experiment.habitat
    return _number_if_even(_across(experiment, face, habitat) * habitat)


def _is_exit(experiment: Experiment, face: Face) -> Any:
    exits = (1 - _across(experiment, face, True)) * (experiment.grid.boundary == "absorbing")
    if experiment.habitat is not None:
        exits += _across(experiment, face, ~experiment.habitat) * (not experiment.habitat_reflects)
        exits *= experiment.habitat
    return _number_if_even(exits)


def _per_dx(experiment: Experiment) -> float:
    return 1 / experiment.grid.dx

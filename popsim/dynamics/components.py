"""A model with classes as the analysis sees it: each class of each variable is a *component*.

The components are stacked into the variables, and picked from their equations. So the trees grow
with the number of classes, but the matrices in them stay whole.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from popsim.engine.fixed_parts import with_fixed_parts
from popsim.equations.evaluate import Apply, evaluate_all
from popsim.equations.tree import Node, derived_values, labels, name, nodes_of, rewrite, walk
from popsim.models.model import Model
from popsim.operators.on_classes import OnClasses
from popsim.operators.pick import Pick
from popsim.operators.product import Product
from popsim.operators.total import Total
from popsim.spec.experiment import Experiment

MOST_VALUES = 10_000_000  # that any one part of a tree has at once
CHANGE = "change"


@dataclass(frozen=True)
class Stack(OnClasses):
    """Its operands are its classes. A spec cannot call it."""

    def evaluate(self, *operands: Any) -> np.ndarray:
        cells = np.broadcast_shapes((1, 1), *set(map(np.shape, operands)))
        stacked = np.empty((len(operands), *cells[-2:]))
        for row, operand in zip(stacked, operands, strict=True):
            row[...] = operand
        return stacked

    def derivative(self, operands: Sequence[Node], changes: Sequence[Node]) -> Node:
        return self(*changes)


def component_names(model: Model, variable: str) -> list[str]:
    if not (classes := model.over(variable).classes):
        return [variable]
    return [f"{variable}[{classes.label(index)}]" for index in range(classes.count)]


@lru_cache(maxsize=8)
def by_component(model: Model) -> Model:
    if not model.sets:
        return model
    variables = {c: model.variables[v] for v in model.variables for c in component_names(model, v)}
    equations = dict(zip(variables, split(model, [*model.equations.values()]), strict=True))
    checks = dict(zip(model.checks, _stacked(model, [*model.checks.values()]), strict=True))
    return replace(model, variables=variables, equations=equations, checks=checks, overs={})


def split(model: Model, equations: Sequence[Node]) -> tuple[Node, ...]:
    """From an equation for each variable to one for each component."""
    if not model.sets:
        return tuple(equations)
    wholes = zip(model.variables, _stacked(model, equations), strict=True)
    return tuple(
        Pick(index)(whole) if model.over(variable) else whole
        for variable, whole in wholes
        for index in range(model.sizes[variable])
    )


def in_components(
    experiment: Experiment, equations: Sequence[Node], varied: str | None = None
) -> tuple[tuple[Node, ...], dict[Any, Any]]:
    """An equation for each component, and the matrices that they need to have built."""
    fixed = [
        k for k in experiment.quantities.values if k != varied and experiment.is_uniform(name(k))
    ]
    equations = with_fixed_parts(experiment, equations, fixed)
    return split(experiment.model, equations), derived_values(experiment, equations)


def owners(model: Model) -> np.ndarray:
    """For each component, the index of its variable."""
    return np.repeat(np.arange(len(model.sizes)), list(model.sizes.values()))


def widths(model: Model) -> np.ndarray:
    """For each component, the number of individuals in a unit of it."""
    sets = (model.over(variable).classes for variable in model.variables)
    return np.array([classes.width if classes else 1.0 for classes in sets])[owners(model)]


def named(model: Model, state: Any) -> dict[str, Any]:
    """Each variable's value, which with classes is a list."""
    parts = np.split(np.add(state, 0.0), np.cumsum(list(model.sizes.values()))[:-1])
    each = zip(model.variables, parts, strict=True)
    return {
        variable: part.tolist() if model.over(variable) else part.item() for variable, part in each
    }


def seeds(leaves: Sequence[Node]) -> dict[Node, Node]:
    """For `tangents`, whose slopes `in_each_direction` then gives."""
    return {leaf: name((CHANGE, index)) for index, leaf in enumerate(leaves)}


def in_each_direction(
    roots: Sequence[Node],
    values: Mapping[Any, Any],
    shape: tuple[int, int],
    apply: Apply | None = None,
) -> np.ndarray:
    """(state, root, leaf), for `shape` states and leaves. The states run down a column."""
    states, count = shape
    slopes = np.empty((states, len(roots), count))
    width = max(MOST_VALUES // (states * _most_changing(tuple(roots))), 1)
    for first in range(0, count, width):
        directions = np.eye(count, min(width, count - first), -first)
        changes = {(CHANGE, index): row for index, row in enumerate(directions)}
        for index, row in enumerate(evaluate_all(roots, {**values, **changes}, apply)):
            slopes[:, index, first : first + width] = row
    return slopes


def acts_through_sums(equations: Sequence[Node]) -> bool:
    """Whether the equations are linear in the classes, once their sums and picks are given."""
    of_classes: set[Node] = set()
    for node in walk(equations):
        live = [operand in of_classes for operand in node.operands]
        is_linear = (
            node.kind in ("+", "-", "negative")
            or (node.kind in ("*", "operator") and sum(live) == 1)
            or (node.kind == "/" and not live[1])
            or (node.kind == "where" and not live[0])
        )
        if any(live) and not is_linear:
            return False
        if isinstance(node.label, Stack) or (
            any(live) and not isinstance(node.label, Pick | Total)
        ):
            of_classes.add(node)
    return True


def _stacked(model: Model, trees: Sequence[Node]) -> list[Node]:
    def stack_classes(node: Node) -> Node:
        if node.kind == "name" and node.label in model.variables and model.over(node.label):
            return Stack(over=model.over(node.label))(
                *map(name, component_names(model, node.label))
            )
        if (
            node.kind == "operator"
            and node.label.delay
            and isinstance(node.operands[0].label, Stack)
        ):
            stack, *delay = node.operands
            return stack.label(*(node.label(each, *delay) for each in stack.operands))
        return node

    return rewrite(trees, stack_classes)


@lru_cache(maxsize=32)
def _most_changing(roots: tuple[Node, ...]) -> int:
    """The most values that a part of these tangents has, for one state and direction."""
    products = (n for n in nodes_of(roots, "operator") if isinstance(n.label, Product))
    sizes = [
        node.label.summed.count * node.label.over.lengths[1]
        for node in products
        if any(type(key) is tuple and key[0] == CHANGE for key in labels(node.operands[:1]))
    ]
    return max([len(roots), *sizes])

"""What has to do with classes and never changes is built once, and not at every step."""

import functools
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from popsim.equations.tree import Node, derived, replace_nodes, walk
from popsim.operators.on_classes import OnClasses
from popsim.spec.experiment import Experiment


def with_fixed_parts(
    experiment: Experiment, roots: Sequence[Node], fixed_names: Collection[str]
) -> tuple[Node, ...]:
    """With a `derived` name for each largest part that uses no other names than these."""
    if not experiment.model.sets:
        return tuple(roots)
    return _replaced(tuple(roots), frozenset(fixed_names), frozenset(experiment.overs))


@functools.lru_cache(maxsize=64)
def _replaced(
    roots: tuple[Node, ...], fixed_names: frozenset[str], classed_names: frozenset[str]
) -> tuple[Node, ...]:
    fixed: dict[Node, bool] = {}  # and for each, whether classes have a part in it
    for node in walk(roots):
        on_classes = isinstance(node.label, OnClasses)
        if node.kind == "name":
            fixed |= {node: node.label in classed_names} if node.label in fixed_names else {}
        elif all(o in fixed for o in node.operands) and (on_classes or node.kind != "operator"):
            fixed[node] = on_classes or any(fixed[operand] for operand in node.operands)
    built = (node for node, has_classes in fixed.items() if has_classes and node.kind != "name")
    return tuple(replace_nodes(roots, {node: derived(_built, node) for node in built}))


def _built(experiment: Experiment, node: Node) -> Any:
    value = experiment.quantities.built(node)
    return np.asarray(value).item() if np.size(value) == 1 else value

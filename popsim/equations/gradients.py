"""The slopes of one number in many names at once, by reverse-mode differentiation."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from popsim.equations.differentiate import tangents
from popsim.equations.evaluate import Apply, evaluate, evaluate_all
from popsim.equations.tree import ONE, Node, name, walk


def gradients(
    weighted: Sequence[tuple[Node, Any]],
    names: Collection[Any],
    values: Mapping[Any, Any],
    apply: Apply,
) -> dict[Any, np.ndarray]:
    """Of the sum of some trees, each times its weights. Each has the shape of its name's value.

    Whatever `apply` gives must be linear in each operand, and act on each class by itself.
    """
    order = walk(root for root, _ in weighted)
    known = dict(zip(order, evaluate_all(order, values, apply), strict=True))
    matters: set[Node] = set()
    for node in order:
        if (node.kind == "name" and node.label in names) or not matters.isdisjoint(node.operands):
            matters.add(node)
    adjoints: dict[Node, Any] = {}

    def add(node: Node, adjoint: Any) -> None:
        adjoints[node] = adjoints.get(node, 0) + _summed_to(adjoint, np.shape(known[node]))

    for root, weights in weighted:
        add(root, weights)
    for node in (node for node in reversed(order) if node.operands and node in adjoints):
        operands, adjoint = [known[operand] for operand in node.operands], adjoints.pop(node)
        for index in (i for i, operand in enumerate(node.operands) if operand in matters):
            if node.kind == "operator" and node.label.on_classes:
                add(node.operands[index], node.label.pull_back(adjoint, index, *operands))
            else:
                slope = _slope(node, index, operands, apply)
                # The branch of a `where` that is not taken may have no slope.
                add(node.operands[index], np.where(adjoint == 0, 0, adjoint * slope))
    return {key: adjoints.get(name(key), 0) + np.zeros(np.shape(values[key])) for key in names}


def _slope(node: Node, index: int, operands: list[Any], apply: Apply) -> Any:
    if node.kind == "operator":
        step = np.where(operands[index] == 0, 1, operands[index])
        moved = [operand + step * (i == index) for i, operand in enumerate(operands)]
        return (apply(node, moved) - apply(node, operands)) / step
    alone = Node(node.kind, tuple(map(name, range(len(operands)))))
    return evaluate(tangents([alone], {name(index): ONE})[0], dict(enumerate(operands)))


def _summed_to(array: Any, shape: tuple[int, ...]) -> np.ndarray:
    """The reverse of broadcasting."""
    whole = np.broadcast_shapes(np.shape(array), shape)
    padded = (1,) * (len(whole) - len(shape)) + shape
    axes = tuple(axis for axis, length in enumerate(padded) if length == 1)
    return np.broadcast_to(array, whole).sum(axis=axes).reshape(shape)

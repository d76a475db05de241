"""Exact derivatives of trees, by the chain rule."""

from collections.abc import Iterable, Mapping

from popsim.equations.functions import OPERATIONS
from popsim.equations.tree import ONE, ZERO, Node, apply, walk


def tangents(roots: Iterable[Node], seeds: Mapping[Node, Node]) -> list[Node]:
    """How each root changes when each node in `seeds` changes by the amount given there.

    This is forward-mode differentiation. Steps (comparisons, rounding) count as flat; at the kink
    of `min`, `max` or `abs` one side's slope is taken. A change in a variable is one in its past
    too, unless that has a seed of its own.
    """
    roots = list(roots)
    change: dict[Node, Node] = {}
    for node in walk(roots, stop=seeds.__contains__):
        change[node] = seeds.get(node) or _chain(node, [change[o] for o in node.operands])
    return [change[root] for root in roots]


def _chain(node: Node, changes: list[Node]) -> Node:
    if all(change is ZERO for change in changes):
        return ZERO
    if node.kind == "operator":
        return node.label.derivative(node.operands, changes)
    # A choice, not a weighted sum: the branch not taken may hold a NaN.
    if node.kind == "where":
        return _choice(node.operands[0], *changes[1:])
    if node.kind in ("min", "max"):
        return _choice(apply("<" if node.kind == "min" else ">", *node.operands), *changes)
    slopes = OPERATIONS[node.kind].slopes
    if slopes is None:
        return ZERO
    total = ZERO
    for slope, change in zip(slopes(node, *node.operands), changes, strict=True):
        if change is not ZERO:
            term = change if slope is ONE else slope if change is ONE else slope * change
            total = term if total is ZERO else total + term
    return total


def _choice(condition: Node, first: Node, second: Node) -> Node:
    return first if first is second else apply("where", condition, first, second)

"""The plain NumPy meaning of a tree. Compiled code is tested against this."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from popsim.equations.functions import OPERATIONS
from popsim.equations.tree import Node, name, walk

# Gives the value of an operator's node, from the values of its operands.
Apply = Callable[[Node, list[Any]], Any]


def evaluate(root: Node, values: Mapping[Any, Any], apply: Apply | None = None) -> Any:
    """`values` holds each name and each delayed variable, by `Node.key`. Arrays broadcast."""
    if root.kind == "number":
        return root.label
    if root.kind == "name":
        return values[root.label]
    return evaluate_all((root,), values, apply)[0]


def evaluate_all(
    roots: Sequence[Node], values: Mapping[Any, Any], apply: Apply | None = None
) -> list[Any]:
    known: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node, spent in _schedule(tuple(roots)):
            if node.kind == "number":
                known[node] = node.label
            elif node.kind in OPERATIONS:
                known[node] = OPERATIONS[node.kind].evaluate(*(known[o] for o in node.operands))
            elif node.kind == "name" or node.label.delay:
                known[node] = values[node.key]
            elif node.label.is_evaluated:
                known[node] = node.label.evaluate(*(known[o] for o in node.operands))
            else:
                assert apply is not None, f"nothing here can evaluate {node}"
                known[node] = apply(node, [known[operand] for operand in node.operands])
            for operand in spent:
                del known[operand]
    return [known[root] for root in roots]


@functools.lru_cache(maxsize=256)
def _schedule(roots: tuple[Node, ...]) -> list[tuple[Node, set[Node]]]:
    """Each node with the operands that it is the last to need, so that large fields are freed."""
    order = walk(roots)
    last_user = {operand: node for node in order for operand in node.operands}
    kept = set(roots)
    return [(n, {o for o in n.operands if last_user[o] is n} - kept) for n in order]


def locally(node: Node, operands: list[Any]) -> Any:
    """Applies a spatial operator to operands that are the same in all places."""
    return evaluate(node.label.local(*map(name, range(len(operands)))), dict(enumerate(operands)))

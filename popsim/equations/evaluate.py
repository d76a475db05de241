"""The plain NumPy meaning of a tree. Compiled code is tested against this."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from popsim.equations.functions import OPERATIONS
from popsim.equations.tree import Node, walk

# Gives the value of a `disperse` or `draw` node, from the values of its operands.
Special = Callable[[Node, list[Any]], Any]
LARGEST_COUNT = 9e18  # NumPy's counts are 64-bit integers


def evaluate(root: Node, values: Mapping[Any, Any], special: Special | None = None) -> Any:
    """`values` holds each name, and `lag(V, k)` under (V, k). Arrays broadcast."""
    if root.kind == "number":
        return root.label
    if root.kind == "name":
        return values[root.label]
    return evaluate_all((root,), values, special)[0]


def evaluate_all(
    roots: Sequence[Node], values: Mapping[Any, Any], special: Special | None = None
) -> list[Any]:
    known: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node, spent in _schedule(tuple(roots)):
            if node.kind == "number":
                known[node] = node.label
            elif node.kind in ("name", "lag"):
                known[node] = values[node.label]
            elif node.kind in OPERATIONS:
                known[node] = OPERATIONS[node.kind].evaluate(*(known[o] for o in node.operands))
            else:
                assert special is not None, f"nothing here can evaluate {node}"
                known[node] = special(node, [known[operand] for operand in node.operands])
            for operand in spent:
                del known[operand]
    return [known[root] for root in roots]


@functools.lru_cache(maxsize=256)
def _schedule(roots: tuple[Node, ...]) -> list[tuple[Node, set[Node]]]:
    """Each node with the operands that it is the last to need, so that large fields are freed."""
    order = walk(roots)
    last_user = {operand: node for node in order for operand in node.operands}
    return [(n, {o for o in n.operands if last_user[o] is n and o not in roots}) for n in order]


def drawing(generator: np.random.Generator, shape: tuple[int, ...]) -> Special:
    """Draws for a field of `shape`. Impossible parameters give NaN, as in compiled code."""

    def draw(node: Node, operands: list[Any]) -> np.ndarray:
        size = () if node.label.shared else shape
        if node.label.distribution == "standard_normal":
            return generator.standard_normal(size)
        n = operands[0]
        possible = (n >= 0) & (n < LARGEST_COUNT)
        if node.label.distribution == "poisson":
            counts = generator.poisson(np.where(possible, n, 0), size)
        else:
            p = operands[1]
            possible = possible & (n == np.floor(n)) & (p >= 0) & (p <= 1)
            trials = np.where(possible, n, 0).astype(np.int64)
            counts = generator.binomial(trials, np.where(possible, p, 0), size)
        return np.where(possible, counts, np.nan)

    return draw

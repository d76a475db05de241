"""Interval arithmetic: bounds on a tree's value, from bounds on its inputs.

The bounds may be wide, since each use of an input is taken to vary by itself, but they hold.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from popsim.equations.functions import OPERATIONS
from popsim.equations.tree import Node, walk

Interval = tuple[Any, Any]  # the least and the greatest value, as numbers or arrays

# Each of these only rises or only falls with any one operand, so its extremes are at the corners.
MONOTONE = {"+", "-", "negative", "<", "<=", ">", ">=", "min", "max", "floor", "ceil", "round"}
MONOTONE |= {"exp", "asin", "acos", "atan", "sinh", "tanh", "logistic", "normal_cdf"}
OF_POSITIVES = {"log", "log10", "sqrt"}
# Monotone in the operands' absolute values.
OF_SIZES = {"abs", "cosh", "normal_density", "and", "or", "not"}
JUMPS = {"<", "<=", ">", ">=", "==", "!=", "and", "or", "not", "where", "floor", "ceil", "round"}


@np.errstate(all="ignore")
def enclose(
    roots: Iterable[Node],
    known: Mapping[Node, Interval],
    other: Callable[[Node, list[Interval]], Interval],
) -> dict[Node, Interval]:
    """For every node. `other` bounds a name or an operator that is not `known`."""
    found = dict(known)
    for node in walk(roots, stop=known.__contains__):
        if node in known:
            continue
        operands = [found[operand] for operand in node.operands]
        if node.kind == "number":
            found[node] = node.label, node.label
        elif node.kind in OPERATIONS:
            low, high = _operate(node.kind, operands)
            found[node] = np.fmax(low, -np.inf), np.fmin(high, np.inf)  # NaN bounds nothing
        else:
            found[node] = other(node, operands)
    return found


def may_jump(node: Node, found: Mapping[Node, Interval]) -> Any:
    """Whether a comparison, a condition or a rounding can go either way."""
    if node.kind not in JUMPS:
        return False
    low, high = _truth(found[node.operands[0]]) if node.kind == "where" else found[node]
    return low != high


def size(interval: Interval) -> Interval:
    """Of the absolute value."""
    low, high = interval
    return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)


def _operate(kind: str, operands: list[Interval]) -> Interval:
    function, (low, high) = OPERATIONS[kind].evaluate, operands[0]
    if kind in MONOTONE:
        return _corners(function, *operands)
    if kind in OF_POSITIVES:
        return _corners(function, (np.maximum(low, 0), high))
    if kind in OF_SIZES:
        return _corners(function, *map(size, operands))
    if kind in ("*", "/"):
        return _product(operands[0], operands[1] if kind == "*" else _inverse(operands[1]))
    if kind == "^":
        return _power(*operands)
    if kind in ("==", "!="):
        return _corners(lambda gap: function(gap, 0), size(_corners(np.subtract, *operands)))
    if kind == "where":
        (surely, perhaps), yes, no = _truth(operands[0]), *operands[1:]
        either = np.minimum(yes[0], no[0]), np.maximum(yes[1], no[1])
        ends = zip(yes, either, no, strict=True)
        return tuple(np.where(surely, a, np.where(perhaps, b, c)) for a, b, c in ends)
    most = 1 if kind in ("sin", "cos") else np.inf
    return np.where(low == high, function(low), -most), np.where(low == high, function(low), most)


def _corners(function: Callable[..., Any], first: Interval, *others: Interval) -> Interval:
    corners = [(a, b) for a in first for b in others[0]] if others else [(a,) for a in first]
    values = [function(*corner) for corner in corners]
    return functools.reduce(np.minimum, values), functools.reduce(np.maximum, values)


def _truth(condition: Interval) -> Interval:
    least, most = size(condition)
    return least > 0, most > 0


def _product(first: Interval, second: Interval) -> Interval:
    """An infinite bound is never reached, so 0 times it is 0."""
    return _corners(lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b), first, second)


def _inverse(interval: Interval) -> Interval:
    low, high = interval
    one_sign = (low >= 0) | (high < 0)
    return (
        np.where(one_sign, np.divide(1, high + 0.0), -np.inf),
        np.where(one_sign, np.divide(1, low + 0.0), np.inf),
    )


def _power(base: Interval, exponent: Interval) -> Interval:
    low, high = _corners(np.float_power, size(base), exponent)
    even = (exponent[0] == exponent[1]) & (exponent[0] % 2 == 0)
    return np.where((base[0] >= 0) | even, low, -high), high

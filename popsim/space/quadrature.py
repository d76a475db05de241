"""Many integrals of a non-negative function at once, each to its own relative accuracy.

Nothing is subtracted, so a cell that holds 1e-290 of a kernel is as exact as its centre. SciPy's
integrators take one interval a call, or cost more to import than most runs take.
"""

import functools
from collections.abc import Callable

import numpy as np

# For the coarser of two rules, on a piece, relative to the whole integral.
TOLERANCE = 1e-13
# Near here numbers are subnormal, and have no relative accuracy to reach.
UNDERFLOW = 1e-306
# Relative to their position, pieces shorter than this resolve only the round-off in their nodes.
SHORTEST = 1e-11


@functools.cache
def gauss_legendre(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1], exact for a polynomial of a degree below twice the order."""
    nodes, shares = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, shares / 2


def _clenshaw_curtis(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]. The ends are nodes, so a steep edge cannot go unseen."""
    angles = np.linspace(0, np.pi, count)
    orders = np.arange(0, count, 2)
    terms = 2 / (1 - orders**2) * np.cos(np.outer(angles, orders))
    terms[:, [0, -1]] /= 2
    weights = terms.sum(axis=1) / (count - 1)
    weights[[0, -1]] /= 2
    return np.sin(angles / 2) ** 2, weights


NODES, FINE = _clenshaw_curtis(17)
COARSE = _clenshaw_curtis(9)[1]


def integrate(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray],
    lower: np.ndarray,
    upper: np.ndarray,
    knots: np.ndarray,
    tolerance: float = TOLERANCE,
) -> np.ndarray:
    """The integral of `function(x, i)` from `lower[i]` to `upper[i]`, for every i.

    Intervals are first cut at the sorted `knots`, then halved until two rules agree. `function`
    is given a column of nodes for each piece, and the interval that each piece belongs to.
    """
    totals = np.zeros(len(lower))
    start, stop, owner = _cut(lower, upper, knots)
    while len(owner):
        length = stop - start
        values = function(np.minimum(start + length * NODES[:, None], stop), owner)
        fine = length * np.einsum("n,np->p", FINE, values)
        coarse = length * np.einsum("n,np->p", COARSE, values[::2])
        estimate = totals + np.bincount(owner, fine, len(totals))
        rough = abs(fine - coarse) > tolerance * estimate[owner] + UNDERFLOW
        rough &= length > SHORTEST * stop
        totals += np.bincount(owner[~rough], fine[~rough], len(totals))
        start, stop, owner = start[rough], stop[rough], np.tile(owner[rough], 2)
        middle = (start + stop) / 2
        start, stop = np.concatenate([start, middle]), np.concatenate([middle, stop])
    return totals


def _cut(
    lower: np.ndarray, upper: np.ndarray, knots: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start, stop and owner of each piece. An empty interval has none."""
    first = np.searchsorted(knots, lower, side="right")
    counts = np.where(upper > lower, np.searchsorted(knots, upper) - first + 1, 0)
    owner = np.repeat(np.arange(len(lower)), counts)
    index = np.arange(len(owner)) + (first - np.cumsum(counts) + counts)[owner]
    fence = np.concatenate([[-np.inf], knots, [np.inf]])
    return np.maximum(fence[index], lower[owner]), np.minimum(fence[index + 1], upper[owner]), owner

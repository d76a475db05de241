"""Dispersal by Laplace's kernel on a line, in a time that does not depend on its scale.

Beyond the parent's own cell the weights fall by q = exp(-dx / scale) a cell. So all that arrives
from one side is a running sum, s -> q s + u. What leaves at an end comes back in, lap after lap,
as a geometric series. No term is subtracted, so the tails are exact.
"""

import functools
import math

import numpy as np

from popsim.native.loader import source_of
from popsim.native.routine import Routine
from popsim.space.stencil import GridAxis
from popsim.space.weights import TINY

# The range of dx / scale over which q, once rounded, still describes the kernel to 1e-11.
FINEST, COARSEST = 1e-5, 300


class Recursions(Routine):
    """`decay` is dx / scale."""

    def __init__(self, decay: float, axis: GridAxis) -> None:
        q = math.exp(-decay)
        # From the rounded q, so that the weights which are really applied sum to 1.
        stay, step = -math.expm1(-decay / 2), math.exp(-decay / 2) * (1 - q) / 2
        laps = -1 / math.expm1(axis.period * math.log(q))
        # Of what leaves at one end, the share that enters at the other end, and at the same one.
        onward, back = {
            "absorbing": (0, 0),
            "periodic": (laps, 0),
            "reflecting": (laps * q**axis.cells, laps),
        }[axis.boundary]
        rising, falling = _powers(q, axis.cells)
        super().__init__(
            source_of("popsim.space.routines.laplace"),
            "convolve",
            cells=axis.cells,
            decay=q,
            stay=stay,
            step=step,
            onward=onward,
            back=back,
            from_right=np.zeros(axis.cells),
            rising=rising,
            falling=falling,
        )


@functools.lru_cache(maxsize=4)
def _powers(q: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(under="ignore"):
        falling = q ** np.arange(count)
    falling[falling < TINY] = 0
    return falling[::-1].copy(), falling

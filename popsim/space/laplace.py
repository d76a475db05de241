"""Dispersal by Laplace's kernel on a line, in a time that does not depend on its scale.

Beyond the cell that holds its peak, the weights fall by q = exp(-dx / scale) a cell. So all that
arrives from one side is a running sum, s -> q s + u. What leaves at an end comes back in, lap after
lap, as a geometric series. No term is subtracted, so the tails are exact.
"""

import functools
import math

import numpy as np

from popsim.native.loader import source_of
from popsim.native.routine import Routine
from popsim.space.stencil import GridAxis
from popsim.space.weights import SMALLEST_NORMAL

# The range of dx / scale over which q, once rounded, still describes the kernel to 1e-11.
FINEST, COARSEST = 1e-5, 300


class Recursions(Routine):
    """`decay` is dx / scale. A `shift`, in cells, needs absorbing or periodic ends."""

    def __init__(self, decay: float, axis: GridAxis, shift: float, share: float) -> None:
        q, whole = math.exp(-decay), round(shift)
        # From the peak to the two sides of the cell that it lies in.
        gaps = decay * (0.5 - (shift - whole)), decay * (0.5 + (shift - whole))
        # From the rounded q, so that the weights which are really applied sum to 1.
        stay = -sum(math.expm1(-gap) for gap in gaps) / 2
        right, left = (math.exp(-gap) * (1 - q) / 2 for gap in gaps)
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
            stay=share * stay,
            step_right=share * right,
            step_left=share * left,
            shift=whole,
            is_ring=axis.boundary == "periodic",
            onward=onward,
            back=back,
            from_left=np.zeros(axis.cells),
            from_right=np.zeros(axis.cells),
            rising=rising,
            falling=falling,
        )


@functools.lru_cache(maxsize=4)
def _powers(q: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(under="ignore"):
        falling = q ** np.arange(count)
    falling[falling < SMALLEST_NORMAL] = 0
    return falling[::-1].copy(), falling

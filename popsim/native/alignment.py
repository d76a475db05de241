"""Arrays that lie well in the processor's cache."""

import math

import numpy as np

LINE, PAGE = 8, 512  # float64s in a cache line, and in the span after which cache sets repeat


def aligned_zeros(*shape: int, padding: int = 0, line: int = 0) -> np.ndarray:
    """Floats that start at this `line` of a page, so that no load of eight straddles two lines.

    `padding` more zeros lie on either side, which a routine may use.
    """
    count = math.prod(shape)
    memory = np.zeros(count + 2 * padding + PAGE)
    first = padding + (line * LINE - memory.ctypes.data // 8 - padding) % PAGE
    return memory[first : first + count].reshape(shape)

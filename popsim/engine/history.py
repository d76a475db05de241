"""The state of a discrete-time model: a circular history buffer for each variable."""

import itertools
from collections.abc import Callable

import numpy as np

from popsim.engine.stages import StepPlan, is_inline
from popsim.native.alignment import aligned_zeros

NEXT = -1  # steps back: where a step leaves its result
STAGGER = 17  # cache lines from one field's start to the next, lest they share cache sets


def field_maker(plan: StepPlan, shape: tuple[int, ...]) -> Callable[[], np.ndarray]:
    # Room for a row of ghost cells, and for the loads that look a row beyond those.
    padding = 2 * shape[-1] + 2 if any(map(is_inline, plan.operators)) else 0
    lines = itertools.count(0, STAGGER)
    return lambda: aligned_zeros(*shape, padding=padding, line=next(lines))


class History:
    """A buffer holds the next field, the present one and the earlier ones. A step turns it."""

    def __init__(self, plan: StepPlan, shape: tuple[int, ...]) -> None:
        self.new_field, self.turns = field_maker(plan, shape), 0
        self.buffers = {
            variable: [self.new_field() for _ in range(NEXT, delay + 1)]
            for variable, delay in plan.delays.items()
        }

    def field(self, variable: str, back: int = 0) -> np.ndarray:
        """The variable now, or `back` steps ago. The next step makes it one step older."""
        buffer = self.buffers[variable]
        return buffer[(back - NEXT - self.turns) % len(buffer)]

    def fields(self, variable: str) -> list[np.ndarray]:
        """The present field, then each earlier one that the equations need."""
        return [self.field(variable, back) for back in range(len(self.buffers[variable]) + NEXT)]

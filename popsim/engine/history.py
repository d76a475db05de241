"""The state of a discrete-time model: a circular history buffer for each variable."""

import numpy as np

from popsim.engine.layouts import Storage
from popsim.engine.stages import StepPlan

NEXT = -1  # steps back: where a step leaves its result


class History:
    """A buffer holds the next field, the present one and the earlier ones. A step turns it."""

    def __init__(self, plan: StepPlan, shape: tuple[int, ...]) -> None:
        self.storage, self.turns = Storage(shape, plan.reads_ghosts), 0
        self.buffers = {
            variable: [self.storage.new(plan.layout(variable)) for _ in range(NEXT, delay + 1)]
            for variable, delay in plan.delays.items()
        }
        self._views = {
            variable: [self.storage.view(plan.layout(variable), block) for block in blocks]
            for variable, blocks in self.buffers.items()
        }

    def field(self, variable: str, back: int = 0) -> np.ndarray:
        """The variable now, or `back` steps ago. The next step makes it one step older."""
        buffer = self._views[variable]
        return buffer[(back - NEXT - self.turns) % len(buffer)]

    def fields(self, variable: str) -> list[np.ndarray]:
        """The present field, then each earlier one that the equations need."""
        return [self.field(variable, back) for back in range(len(self.buffers[variable]) + NEXT)]

"""Discrete time: every variable's next value, all at once, from the old state."""

from __future__ import annotations

import numpy as np

from popsim.engine.densities import DensityStepper


class MapStepper(DensityStepper):
    def advance(self, step: int, log: np.ndarray) -> int:
        return self.program.run(step, log)

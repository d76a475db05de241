"""The reference step: what a model means, in plain NumPy.

The compiled step is tested against this one, and popsim runs on it where it cannot compile.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from popsim.engine.history import NEXT, History
from popsim.engine.log import Summariser
from popsim.engine.reference.operators import Applier
from popsim.engine.stages import StepPlan
from popsim.equations.evaluate import evaluate_all
from popsim.space.weights import SMALLEST_NORMAL


def flush_subnormals(values: Any) -> np.ndarray:
    """With 0 for numbers too small to have all their digits, as in the compiled step."""
    return np.where(np.abs(values) < SMALLEST_NORMAL, 0, values)


@dataclass(frozen=True)
class ReferenceStep:
    plan: StepPlan
    values: Mapping[Any, Any]  # of the names in the plan, but for `t` and the state
    history: History
    applier: Applier
    summarise: Summariser

    def _compute(self, t: float) -> None:
        """Put each variable's next value in its NEXT field."""
        state = {node.key: self.history.field(*node.reading) for node in self.plan.state}
        values = {**self.values, **state, "t": float(t)}
        results = evaluate_all(list(self.plan.new.values()), values, self.applier)
        for variable, result in zip(self.plan.new, results, strict=True):
            self.history.field(variable, NEXT)[...] = flush_subnormals(result)

    def advance(self, step: int, log: np.ndarray) -> int:
        """Take a step for each row of `log`. On a grid, stops before a step that is not finite."""
        experiment = self.applier.experiment
        for done, row in enumerate(log):
            self._compute(step + done)
            self.summarise(row, functools.partial(self.history.field, back=NEXT))
            sums = row[: len(experiment.model.variables)]
            if experiment.grid.shape and not np.isfinite(sums).all():
                return done
            self.history.turns += 1
        return len(log)

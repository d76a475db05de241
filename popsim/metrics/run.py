"""A finished run, or batch of runs, as the metrics see it."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from popsim.engine.loop import Ending, Stepper
from popsim.errors import Notice
from popsim.metrics.outcomes import Outcomes
from popsim.metrics.summary import Summary
from popsim.spec.experiment import Experiment

if TYPE_CHECKING:
    from popsim.metrics.fronts.track import FrontTrack

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Run:
    experiment: Experiment
    stepper: Stepper  # holds the last state; a metric that steps on must put it back
    summary: Summary
    track: FrontTrack | None
    ending: Ending
    outcomes: Outcomes  # what the earlier metrics have found
    measure: Callable[[Experiment, Collection[str]], Outcomes]  # these metrics of another run

    @property
    def finite(self) -> np.ndarray:
        return self.ending.failed_at < 0

    def warn(self, code: str, message: str, member: int = 0) -> None:
        notices = self.outcomes.warnings.setdefault(int(member), [])
        if Notice(code, message) not in notices:
            notices.append(Notice(code, message))

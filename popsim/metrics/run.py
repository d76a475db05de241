"""A run, or a batch of runs, as the metrics see it."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from popsim.engine.loop import Ending, Observer, Stepper
from popsim.errors import Notice
from popsim.metrics.fronts.track import FrontTrack
from popsim.metrics.outcomes import Outcomes
from popsim.metrics.summary import Summary
from popsim.spec.experiment import Experiment

Columns = dict[str, np.ndarray]


@dataclass
class Run:
    experiment: Experiment
    stepper: Stepper  # holds the last state; a metric that steps on must put it back
    summary: Summary
    track: FrontTrack | None
    observers: Mapping[str, Observer]  # these two and more, under their names in a checkpoint
    measure: Callable[[Experiment, Collection[str]], Outcomes]  # these metrics of another run
    resumed_at: int | None = None
    recurrence: Any = None  # of a continuous-time run, once `regimes.sections` has found it
    ending: Ending = field(init=False)
    outcomes: Outcomes = field(init=False)  # what the earlier metrics have found

    @property
    def finite(self) -> np.ndarray:
        return self.ending.failed_at < 0

    def warn(self, code: str, message: str, members: int | np.ndarray = 0) -> None:
        notice = Notice(code, message)
        for member in [members] if isinstance(members, int) else np.atleast_1d(members).tolist():
            if notice not in (notices := self.outcomes.warnings.setdefault(member, [])):
                notices.append(notice)

    def warn_all(self, code: str, message: str) -> None:
        self.warn(code, message, np.arange(self.experiment.members))

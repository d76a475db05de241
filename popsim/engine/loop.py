"""The one time loop. Recording, measuring, progress and checkpoints are all its observers."""

import heapq
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from popsim.engine.automata.stepper import AutomatonStepper
from popsim.engine.densities import DensityStepper
from popsim.engine.log import Failure, Series, Summariser, log_columns, quantity_count
from popsim.engine.tails import Tails
from popsim.engine.turns import TurnStepper
from popsim.spec.experiment import Experiment
from popsim.system.signals import check_cancelled

PAUSE = 0.1  # seconds between chances to report progress and to notice signals
LOG_VALUES = 400_000  # few enough to stay in the processor's cache until they are read
FEWEST_ROWS = 8  # of the log, however wide they are
FIRST_STRIDE = 200_000  # cells times steps
STRIDE_GROWTH = 8  # from one stride to the next, at most


class Stepper(Protocol):
    summarise: Summariser
    tails: Tails

    def advance(self, step: int, log: np.ndarray) -> int:
        """From `step`, take a step for each row of `log` and fill it. Returns how many were finite.

        After fewer, the state is that of the last finite step. If the next row is finite all the
        same, that step is merely taking long, and another call goes on with it.
        """

    def failure(self, member: int) -> Failure | None:
        """Why a member's rows are not finite, where the log cannot say."""

    def field(self, variable: str) -> np.ndarray:
        """With any classes, as `space.classes` has them."""

    def density(self, variable: str) -> np.ndarray:
        """Over all classes."""

    def fields(self, variable: str) -> list[np.ndarray]:
        """The present one, and any earlier ones that it keeps as fields. They may be changed."""

    def frame(self) -> dict[str, np.ndarray]: ...
    def apply_event(self, index: int, step: int) -> None: ...
    def snapshot(self) -> dict[str, np.ndarray]: ...
    def restore(self, saved: Mapping[str, np.ndarray]) -> None: ...


def make_stepper(experiment: Experiment, threads: int = 1, **options: bool) -> Any:
    if experiment.model.form == "flow":
        from popsim.engine.flows.stepper import FlowStepper  # which takes a while to import

        return FlowStepper(experiment, threads, **options)
    if experiment.grid.shape and experiment.members > 1:
        return TurnStepper(experiment)
    kind = DensityStepper if experiment.model.form == "map" else AutomatonStepper
    return kind(experiment, threads, **options)


class Observer:
    """Override what you need. No result may depend on how the steps are grouped into calls."""

    def next_look(self, step: int) -> float:
        """The first step after `step` whose state this must see."""
        return math.inf

    def look(self, step: int, stepper: Stepper) -> None:
        """See the state at step 0, and at each step asked for."""

    def read(self, series: Series) -> None:
        """Take in the next rows of the log. Each step comes once, in order."""

    def review(self, series: Series, solution: Any) -> None:
        """For a metric in continuous time: the measured steps, and the `flows.Solution`."""
        self.read(series)

    def pause(self, step: int, stepper: Stepper) -> None:
        """Every observer has now read up to `step`. Comes several times a second."""

    def memory(self) -> dict[str, np.ndarray]:
        """The arrays that a checkpoint must save, and later fill in place."""
        return {}

    def can_recall(self, saved: Mapping[str, np.ndarray]) -> bool:
        """Whether this memory, perhaps an earlier release's, is enough to go on from."""
        return True

    def recall(self, saved: Mapping[str, np.ndarray]) -> None:
        """What an earlier release did not save stays as it was at the start."""
        for key, array in self.memory().items():
            array[...] = saved.get(key, array)


@dataclass
class Progress(Observer):
    report: Callable[[int], object]

    def pause(self, step: int, stepper: Stepper) -> None:
        self.report(step)


@dataclass(frozen=True)
class Ending:
    """For each member, the first step that was not finite (or -1), and why."""

    step: int  # the last finite step of the member that got furthest
    failed_at: np.ndarray
    culprits: dict[int, Failure]


def simulate(
    experiment: Experiment,
    stepper: Stepper,
    observers: Sequence[Observer],
    resumed_at: int | None = None,
    until: int | None = None,
    with_events: bool = False,
) -> Ending:
    """Step to the end, or until every member has diverged.

    With `until`, a finished run goes on to that step. Only a stepper that cannot take a step then
    ends it early: a metric may have a use for a run that overflows. It has no events, or if
    `with_events` just those that repeat without end.
    """
    last = experiment.steps if until is None else until
    events = dict(enumerate(experiment.settings.events))
    events = {k: e for k, e in events.items() if until is None or (with_events and e.is_endless)}
    step, filled = resumed_at or 0, 0
    width = log_columns(experiment), experiment.members
    log = np.empty((min(max(LOG_VALUES // math.prod(width), FEWEST_ROWS), last - step + 1), *width))
    reader = _LogReader(experiment, stepper, observers, finds_divergence=until is None)

    if resumed_at is None:
        for index in (index for index, event in events.items() if event.at == 0):
            stepper.apply_event(index, 0)
        stepper.summarise(log[0], stepper.field)
        filled = 1
        for observer in observers:
            observer.look(0, stepper)
    due = [(event.first_after(step), index) for index, event in events.items()] + [(math.inf, -1)]
    heapq.heapify(due)
    looks = [observer.next_look(step) for observer in observers]
    cells = math.prod(experiment.shape) * experiment.structure.most_values
    stride = FIRST_STRIDE // cells + 1
    paused = now = time.monotonic()

    while step < last:
        check_cancelled()
        stop = min(last, step + stride, step + len(log) - filled, due[0][0], *looks)
        wanted, started = int(stop) - step, now
        done = stepper.advance(step, log[filled : filled + wanted])
        step, filled, now = step + done, filled + done, time.monotonic()
        if done < wanted and not np.isfinite(log[filled]).all():
            return reader.end(step + 1, log[: filled + 1])
        if due[0][0] == step:
            while due[0][0] == step:
                stepper.apply_event(index := due[0][1], step)
                heapq.heapreplace(due, (events[index].first_after(step), index))
            stepper.summarise(log[filled - 1], stepper.field)
        for index, observer in enumerate(observers):
            if looks[index] == step:
                observer.look(step, stepper)
                looks[index] = observer.next_look(step)
        in_one_pause = int(done * PAUSE / max(now - started, 1e-6))
        stride = max(min(in_one_pause, STRIDE_GROWTH * stride, len(log)), 1)

        if step < last and (filled == len(log) or now - paused > PAUSE):
            if not reader.read(step, log[:filled]):
                return reader.end(step, log[:0])
            for observer in observers:
                observer.pause(step, stepper)
            filled, paused = 0, now
            now = time.monotonic()
    return reader.end(step, log[:filled])


class _LogReader:
    """Hands the log to the observers, but not the rows after the last member has diverged."""

    def __init__(
        self,
        experiment: Experiment,
        stepper: Stepper,
        observers: Sequence[Observer],
        finds_divergence: bool,
    ):
        self.stepper, self.observers, self.finds_divergence = stepper, observers, finds_divergence
        self.variables = list(experiment.model.variables)
        self.quantities = quantity_count(experiment)
        self.failed_at = np.full(experiment.members, -1)
        self.culprits: dict[int, Failure] = {}

    def read(self, last: int, rows: np.ndarray) -> bool:
        """Pass on the rows that end with step `last`. Returns whether any member is finite."""
        series = Series(last + 1 - len(rows), rows, self.quantities)
        if self.finds_divergence and len(rows):
            self._note_failures(series)
        alive = len(self.culprits) < len(self.failed_at)
        if not alive:
            series = replace(series, rows=rows[: self.failed_at.max() - series.first])
        if len(series.rows):
            with np.errstate(all="ignore"):
                for observer in self.observers:
                    observer.read(series)
        return alive

    def _note_failures(self, series: Series) -> None:
        count = len(self.variables)
        finite = np.isfinite(series.extremes.sums[:, :count]).all(axis=(0, 1))
        for member in np.flatnonzero(~finite & (self.failed_at < 0)).tolist():
            row, variable = np.argwhere(~np.isfinite(series.sums[:, :count, member]))[0]
            self.failed_at[member] = series.first + row
            self.culprits[member] = self.stepper.failure(member) or Failure(
                self.variables[variable]
            )

    def end(self, last: int, rows: np.ndarray) -> Ending:
        self.read(last, rows)
        alive = len(self.culprits) < len(self.failed_at)
        step = last if alive else int(self.failed_at.max()) - 1
        return Ending(step, self.failed_at, self.culprits)

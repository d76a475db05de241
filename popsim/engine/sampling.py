"""The states of a batch at chosen times, with nothing measured. A fit scores these."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from popsim.engine.log import Series
from popsim.engine.loop import Observer, Stepper, make_stepper, simulate
from popsim.spec.experiment import Experiment

# Is told an index into the times, and the states from there on as (member, time, component, cell).
# The components are the classes of each variable in turn, and one without any counts as one.
Take = Callable[[int, np.ndarray], None]


@dataclass(frozen=True)
class Restart:
    """A state to go on from, as (steps back, member, component, cell). It follows any event."""

    time: float
    states: np.ndarray


def sample(
    experiment: Experiment,
    times: np.ndarray,
    take: Take,
    restart: Restart | None = None,
    most_steps: int = 0,
) -> int:
    """At rising `times`. What follows a divergence is not finite, or is never taken.

    In continuous time a member is given up after `most_steps` of the integrator, unless that is 0.
    Returns the most steps that any member took.
    """
    experiment = experiment.lasting(math.ceil(times[-1] / experiment.dt))
    stepper = make_stepper(experiment)
    if restart:
        for variable, components in experiment.model.components.items():
            for field, state in zip(stepper.fields(variable), restart.states, strict=False):
                experiment.axes.by_member(field)[...] = state[:, components]
    if experiment.model.form == "flow":
        stepper.solution["steps_left"][...] = most_steps
        _sample_flow(stepper, times, take, restart)
        return most_steps - int(stepper.solution["steps_left"].min())
    kind = _FieldSampler if experiment.grid.shape or experiment.model.sets else _LogSampler
    observer = kind(experiment, times.astype(int), take)
    simulate(experiment, stepper, [observer], int(restart.time) if restart else None)
    return experiment.steps


@dataclass
class _FieldSampler(Observer):
    experiment: Experiment
    steps: np.ndarray
    take: Take

    def next_look(self, step: int) -> float:
        index = self.steps.searchsorted(step, "right")
        return int(self.steps[index]) if index < len(self.steps) else math.inf

    def look(self, step: int, stepper: Stepper) -> None:
        if self.steps[index := int(self.steps.searchsorted(step))] == step:
            fields = map(stepper.field, self.experiment.model.variables)
            states = np.concatenate(list(map(self.experiment.axes.by_member, fields)), axis=1)
            self.take(index, states[:, None])


@dataclass
class _LogSampler(Observer):
    """Without a grid or classes the log holds the state, and the loop need not stop."""

    experiment: Experiment
    steps: np.ndarray
    take: Take

    def read(self, series: Series) -> None:
        first, stop = self.steps.searchsorted([series.first, series.end])
        rows = series.sums[self.steps[first:stop] - series.first]
        self.take(
            first, rows[:, : len(self.experiment.model.variables), :, None].transpose(2, 0, 1, 3)
        )


def _sample_flow(stepper: Any, times: np.ndarray, take: Take, restart: Restart | None) -> None:
    """From one event to the next. The time of an event sees the state after it."""
    experiment, now, first = stepper.experiment, restart.time if restart else 0.0, 0
    dt, events = experiment.dt, experiment.settings.events
    step = math.floor(now / dt + 1e-9) if restart else -1
    while first < len(times):
        step = experiment.next_event(step)
        stop = int(times.searchsorted((step - 1e-9) * dt))
        wanted = np.maximum(times[first:stop], now)
        for states in stepper.samples(now, np.append(wanted, [step * dt] * (stop < len(times)))):
            take(first, kept := states[:, : stop - first])
            first += kept.shape[1]
        if first < len(times):
            now = step * dt
            for index in (
                i for i, event in enumerate(events) if event.first_after(step - 1) == step
            ):
                stepper.apply_event(index, step)

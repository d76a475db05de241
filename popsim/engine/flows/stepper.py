"""Steps a continuous-time model: it samples the one solution at the times that are asked for.

There are two sets of those. The loop gets a row for each `dt`, to record. The metrics get rows at
equal shares of the run, in `measured`, so that `dt` has no part in any answer.
"""

import math
import time
from collections.abc import Iterator, Mapping

import numpy as np

from popsim.engine.events import apply_event
from popsim.engine.flows.integrator.job import GAVE_UP, NOT_FINITE
from popsim.engine.flows.solution import Solution
from popsim.engine.log import Failure, Summariser, log_columns
from popsim.engine.start import start_of
from popsim.engine.tails import choose_tails
from popsim.spec.experiment import Experiment
from popsim.system.signals import check_cancelled

SAMPLE_VALUES = 2**18  # that are held at once
PATIENCE = 0.2  # seconds after which a lone run goes back to the loop, even in the middle of a step


class FlowStepper:
    """`with_tangent` adds a variable for the small change in each of the model's, at first 0."""

    def __init__(
        self, experiment: Experiment, threads: int = 1, with_tangent: bool = False
    ) -> None:
        self.experiment, measured = experiment, experiment.measured
        self.summarise, self._summarise_measured = Summariser(experiment), Summariser(experiment)
        starts = {v: start_of(experiment, v) for v in experiment.model.variables}
        self.tails = choose_tails(measured, lambda variable: [starts[variable]])
        self.solution = solution = Solution(experiment, with_tangent, self.tails.exact)
        # The state at the latest step, and as it was sampled: whoever changes it restarts the run.
        self.shown = np.zeros(solution["state"].shape)
        self._sampled = np.full(self.shown.shape, np.nan)
        for variable, start in starts.items():
            self.field(variable)[...] = start
            if variable in experiment.settings.history:
                start = start_of(experiment, variable, "history")
            solution.remember_history(variable, experiment.axes.by_member(start))
        self.measured = np.full(
            (experiment.members, measured.steps + 1, log_columns(experiment)), np.nan
        )
        self._measured_count = np.zeros(experiment.members, np.int64)
        # In steps first, so that a time which is in both sets is one number.
        shares = np.arange(measured.steps) * experiment.steps / max(measured.steps, 1)
        self._measured_times = shares * experiment.dt

    def advance(self, step: int, log: np.ndarray) -> int:
        experiment, solution, started = self.experiment, self.solution, time.monotonic()
        self._notice_changes(step * experiment.dt)
        stop = (
            min(experiment.next_event(step), experiment.steps)
            if step < experiment.steps
            else math.inf
        )
        times, rows = self._times(step, len(log))
        done, chunk = 0, max(SAMPLE_VALUES // self.shown.size, 1)
        for first in range(0, len(times), chunk):
            part = slice(first, first + chunk)
            samples = np.empty((experiment.members, len(times[part]), *self.shown.shape[1:]))
            for _ in solution.sampling(times[part], samples, stop * experiment.dt):
                check_cancelled()
                if experiment.members == 1 and time.monotonic() - started > PATIENCE:
                    break
            taken = solution["taken"]
            if experiment.members > 1:
                samples[np.arange(samples.shape[1]) >= taken[:, None]] = np.nan
            count = int(taken[0]) if experiment.members == 1 else samples.shape[1]
            done += self._write(samples[:, :count], rows[part][:count], log)
            if count < samples.shape[1]:
                log[done] = np.nan if self.failure(0) else 0
                break
        return done

    def samples(self, now: float, times: np.ndarray) -> Iterator[np.ndarray]:
        """In the place of steps: the states at any rising times, with no event before the last.

        They come some at a time, as (member, time, variable, cell), with NaN after a failure.
        """
        self._notice_changes(now)
        chunk = max(SAMPLE_VALUES // self.shown.size, 1)
        for part in (times[first : first + chunk] for first in range(0, len(times), chunk)):
            samples = np.full((len(self.shown), len(part), *self.shown.shape[1:]), np.nan)
            for _ in self.solution.sampling(part, samples, times[-1]):
                check_cancelled()
            self._apply_floor(samples)
            self.shown[...] = self._sampled[...] = samples[:, -1]
            yield samples

    def finish(self) -> np.ndarray:
        """The measured rows (step, column, member), of which the last is of the present state."""
        rows = np.moveaxis(self.measured, 0, -1)
        self._summarise_measured(rows[-1], self.field)
        return np.ascontiguousarray(rows)

    def crossings(
        self, variables: np.ndarray, levels: np.ndarray, count: int, within: float
    ) -> np.ndarray:
        """After the run: (member, crossing, column) as in `watching`, or NaN if there is none."""
        self._notice_changes(self.experiment.steps * self.experiment.dt)
        self.solution.watch_section(variables, levels, count)
        end = np.array([self.experiment.steps * self.experiment.dt + within])
        for _ in self.solution.sampling(end, np.empty(self.shown.shape), math.inf):
            check_cancelled()
        own, count = 1 + self.solution.totals, len(self.solution.variables)
        return self.solution["crossings"][..., np.r_[0, own, count + own]]

    def maxima(self, variable: str) -> np.ndarray:
        """(member, maximum): the total's latest in the last half of the run, in order; then NaN."""
        index, solution = self.solution.rows[variable][-1], self.solution
        kept, count = solution["maxima"][:, index], solution["maxima_count"][:, index, None]
        room = self.experiment.settings.record.most_maxima
        places = np.maximum(count - room, 0) + np.arange(room)
        values = np.take_along_axis(kept, places % room, axis=1)
        return np.where(places < count, values * self.experiment.cell_size(variable), np.nan)

    def failure(self, member: int) -> Failure | None:
        solution = self.solution
        if solution["outcome"][member] not in (NOT_FINITE, GAVE_UP):
            return None
        variable = solution.variables[solution["culprit"][member]]
        gave_up = solution["outcome"][member] == GAVE_UP
        return Failure(variable, float(solution["time"][member]) if gave_up else None)

    def field(self, variable: str) -> np.ndarray:
        rows = self.solution.rows[variable]
        shape = self.experiment.axes.with_classes((len(rows),) * (len(rows) > 1))
        return self.shown[:, rows.start : rows.stop].reshape(shape, copy=False)

    def density(self, variable: str) -> np.ndarray:
        return self.experiment.density(variable, self.field(variable))

    def fields(self, variable: str) -> list[np.ndarray]:
        return [self.field(variable)]

    def frame(self) -> dict[str, np.ndarray]:
        return {variable: self.field(variable) for variable in self.experiment.model.variables}

    def apply_event(self, index: int, step: int) -> None:
        apply_event(self.experiment, index, step, self.frame())

    def snapshot(self) -> dict[str, np.ndarray]:
        """All that the next steps depend on, with a row for each member. The arrays are views."""
        return self.solution.snapshot() | self._own_memory()

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        self.solution.restore(saved)
        for key, array in self._own_memory().items():
            array[...] = saved[key]

    def take_over(self, other: "FlowStepper") -> None:
        """Go on from where that has ended, though it has no tangents."""
        self.shown[:, : len(other.solution.variables)] = other.shown
        self._measured_count[...] = other._measured_count
        self.solution.take_past(other.solution)

    def tangent_scale(self) -> np.ndarray:
        """The log of the factor that has been taken out of each member's tangents."""
        return self.solution["doublings"] * math.log(2)

    def _own_memory(self) -> dict[str, np.ndarray]:
        memory = {"shown": self.shown, "sampled": self._sampled, "measured": self.measured}
        if (fronts := self.summarise.fronts) and (measured := self._summarise_measured.fronts):
            memory |= {"front_peak": fronts.peak, "measured_front_peak": measured.peak}
        return memory | {"measured_count": self._measured_count}

    def _notice_changes(self, now: float) -> None:
        changed = (self.shown != self._sampled).any(axis=(1, 2))
        if changed.any():
            self.solution.restart(changed, now, self.shown)
            self._sampled[...] = self.shown

    def _times(self, step: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The times to sample, and for each its row of the log; or -1, if it is to be measured.

        One of those at the last step waits for the next call, in case an event comes between.
        """
        reported = (step + 1 + np.arange(count)) * self.experiment.dt
        measured = self._measured_times[self._measured_count[0] :]
        measured = measured[measured < reported[-1]]
        times = np.concatenate([reported, measured])
        rows = np.concatenate([np.arange(count), np.full(len(measured), -1)])
        order = np.argsort(times, kind="stable")
        return times[order], rows[order]

    def _apply_floor(self, samples: np.ndarray) -> None:
        if floor := self.experiment.settings.floor:
            own = samples[:, :, : self.solution.record["watched"]]
            own[np.abs(own) < floor] = 0

    def _write(self, samples: np.ndarray, rows: np.ndarray, log: np.ndarray) -> int:
        """Returns how many rows of the log that has filled."""
        self._apply_floor(samples)
        reported, measured = np.flatnonzero(rows >= 0), np.flatnonzero(rows < 0)
        first = self._measured_count[0]
        room = np.moveaxis(self.measured[:, first : first + len(measured)], 0, -1)
        self._summarise_measured.each(room, samples, measured)
        self._measured_count += len(measured)
        if len(reported):
            self.summarise.each(log[rows[reported[0]] :][: len(reported)], samples, reported)
            self.shown[...] = self._sampled[...] = samples[:, reported[-1]]
        return len(reported)

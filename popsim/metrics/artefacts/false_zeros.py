"""Extinctions that are the arithmetic's doing, and not the model's.

A float holds 16 digits, and nothing below 2e-308. So a population can land exactly on zero where
the equations would leave a trace. That matters if the trace would have grown.
"""

from typing import Any

import numpy as np

from popsim.engine.log import Series
from popsim.engine.loop import Observer
from popsim.equations.evaluate import evaluate_all
from popsim.equations.round_off import error_bounds
from popsim.equations.tree import ZERO, name, rewrite, without_delay, without_space
from popsim.metrics.extension import borrowed, by_member, continued
from popsim.metrics.run import Run
from popsim.operators.draws import Draw
from popsim.spec.experiment import Experiment

BRINK = 1e-250  # a density from which a few more steps or operations underflow
TRACE = 1e-9  # of the peak: below any likely Allee threshold, and well above round-off
FEWEST_STEPS, MOST_STEPS = 32, 512  # for which the trace is followed
# It has grown if it gets this many times as large, or rises by this factor in the last quarter.
THRIVING, RISING = 1000, 1.001
UNDERFLOW, ROUND_OFF = 1, 2


class FalseZeros(Observer):
    """For each variable and member, notes when it last became 0 everywhere, and why."""

    @staticmethod
    def applies(experiment: Experiment) -> bool:
        """A `floor` and whole numbers make zeros on purpose."""
        return not (experiment.settings.floor or experiment.counts_individuals)

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        shape = len(experiment.model.variables), experiment.members
        self.latest = np.zeros(shape)  # the greatest densities at the last step that was read
        self.cause, self.step = np.zeros((2, *shape), int)

    def memory(self) -> dict[str, np.ndarray]:
        return {"latest": self.latest, "cause": self.cause, "step": self.step}

    def read(self, series: Series) -> None:
        count = len(self.latest)
        highs = series.highs[:, :count]
        held = (self.latest > 0) | (series.extremes.highs[1, :count] > 0)
        for index, landed in enumerate(held & (highs[-1] == 0)):
            if (members := np.flatnonzero(landed)).size:
                states = np.concatenate([self.latest[None, :, members], highs[..., members]])
                rows = len(states) - 1 - (states[::-1, index] != 0).argmax(axis=0)
                before = states[rows, :, np.arange(len(members))].T
                self.step[index, members] = steps = series.first + rows
                self.cause[index, members] = self._causes(index, members, before, steps)
        self.latest[...] = highs[-1]

    def review(self, series: Series, solution: Any) -> None:
        """In continuous time only underflow can do it, and the integrator has noted when."""
        measured, count = self.experiment.measured, len(self.latest)
        firsts = [solution.rows[variable][0] for variable in self.experiment.model.variables]
        times = np.maximum.reduceat(solution["underflowed"].T[: solution.totals[-1] + 1], firsts)
        self.latest[...], self.cause[...] = series.highs[-1, :count], UNDERFLOW * (times >= 0)
        self.step[...] = measured.as_written(times / measured.dt)

    def report(self, run: Run) -> None:
        lost = (self.cause > 0) & (self.latest == 0) & run.finite
        if not (members := np.flatnonzero(lost.any(axis=0))).size:
            return
        lost[:, members] &= self._would_grow(run, members)
        variables = list(self.experiment.model.variables)
        first = np.where(lost, self.step, np.inf).argmin(axis=0).tolist()
        for member in np.flatnonzero(lost.any(axis=0)).tolist():
            index = first[member]
            subject, step = variables[index], self.step[index, member]
            if self.cause[index, member] == UNDERFLOW:
                message = (
                    f"At step {step} {subject} fell below what a float holds, about 1e-308, and "
                    "was lost. By the equations it would grow again. No real population is "
                    "that small: set a `floor` to make the loss part of the model."
                )
                run.warn("underflow", message, member)
            else:
                message = (
                    f"At step {step} {subject} landed exactly on 0, within the round-off of its "
                    "equation. Any trace of it would grow, so this extinction may be an artefact. "
                    "Change the start or a parameter slightly, or set a `floor`."
                )
                run.warn("round_off", message, member)

    def _causes(
        self, index: int, members: np.ndarray, before: np.ndarray, steps: np.ndarray
    ) -> np.ndarray:
        """0 where the model or an event meant it. On a grid, the greatest densities stand in."""
        # Cells and members cannot share an axis.
        if self.experiment.grid.shape and len(members) > 1:
            each = np.arange(len(members))[:, None]
            alone = [self._causes(index, members[k], before[:, k], steps[k]) for k in each]
            return np.concatenate(alone)
        experiment, model = self.experiment.select(members), self.experiment.model
        causes = np.where(before[index] < BRINK, UNDERFLOW, 0)
        if causes.all() or model.sets:
            return causes
        written = experiment.quantities.expand(without_space([*model.equations.values()][index]))
        undelayed = without_delay(written)
        [equation] = rewrite([undelayed], lambda n: ZERO if isinstance(n.label, Draw) else n)
        leaves = tuple(map(name, model.variables))
        values: dict[Any, Any] = {**experiment.quantities.values, "t": steps - 1.0}
        values |= zip(model.variables, before, strict=True)
        result, error = evaluate_all((equation, *error_bounds((equation,), leaves)), values)
        unsure = (error > 0) & (np.abs(result) <= np.finfo(float).eps * error + BRINK)
        found = np.where(unsure, np.where(error < 1e50 * BRINK, UNDERFLOW, ROUND_OFF), 0)
        found = found.max() if experiment.grid.shape else found
        by_event = np.reshape(
            [experiment.has_event_at(s) for s in np.ravel(steps)], np.shape(steps)
        )
        return np.where(causes, causes, found * ~by_event)

    def _would_grow(self, run: Run, members: np.ndarray) -> np.ndarray:
        """(variable, member): whether it grows, once a trace of all that was lost is put back."""
        steps = int(np.clip(self.experiment.measured.steps // 10, FEWEST_STEPS, MOST_STEPS))
        traces = (TRACE * run.summary.highest[: len(self.latest)] * (self.latest == 0))[:, members]
        with borrowed(run, members) as (experiment, stepper):
            inside = True if experiment.habitat is None else experiment.habitat
            for variable, trace in zip(experiment.model.variables, traces, strict=True):
                for field in stepper.fields(variable):
                    by_class = by_member(experiment, field)
                    by_class += trace[:, None, None] * np.ravel(inside) / by_class.shape[1]
            sums = np.nan_to_num(continued(experiment, stepper, steps).sums[:, : len(traces)])
        _, _, earlier, later = (part.max(axis=0) for part in np.array_split(sums, 4))
        # In a current a trace grows on its way out, so there only the end counts.
        reached = later if experiment.transports else sums.max(axis=0)
        thrives = reached > THRIVING * traces * experiment.habitat_cells
        return thrives | ((later > RISING * earlier) & (later > traces))

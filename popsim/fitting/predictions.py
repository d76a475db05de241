"""The model's state at each row of the data, for many candidates at once.

Without a grid, every candidate's stretches are the members of one batch. On a grid they take turns
on the same machine code. Either way a candidate's numbers are those that it would have alone, so it
makes no difference how they are shared out among threads.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from popsim.engine.sampling import Restart, sample
from popsim.errors import InputError
from popsim.fitting.problem import Problem
from popsim.fitting.rows import EVERYWHERE
from popsim.spec.constraints import allowed_members
from popsim.spec.experiment import Experiment
from popsim.spec.quantities import TIME

WORTH_A_THREAD = 0.01  # seconds. Briefer work is mostly Python's, which threads cannot share
BATCH_VALUES = 4_000_000  # of the states of one batch
# A group gives the state of each stretch at each of its times. With more than this, it is halved.
STATES_A_ROW, SPARE_STATES = 8, 1000
# A candidate that takes the integrator far more steps than the spec's own values do is given up.
LEAST_STEPS, STEPS_A_TIME, STEPS_FACTOR, MOST_TRIAL_STEPS = 2000, 50, 30, 10**6


@dataclass(frozen=True)
class Threads:
    count: int = 1
    map: Callable[..., Iterator[Any]] = map


@contextmanager
def threads(count: int) -> Iterator[Threads]:
    started: list[Any] = []
    with ThreadPoolExecutor(
        count, initializer=lambda: started.append(threading.current_thread())
    ) as pool:
        try:
            yield Threads(count, pool.map)
        finally:
            for thread in started:
                thread.cancelled = True  # see `system.signals`
            pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class Group:
    """Stretches that are stepped together, on one clock."""

    stretches: np.ndarray
    start: float
    times: np.ndarray
    rows: np.ndarray  # in the order of their times
    row_times: np.ndarray  # for each of those, its place among the times
    row_stretches: np.ndarray  # and among the stretches


class Predictor:
    def __init__(self, problem: Problem, helpers: Threads, most_steps: int | None = None) -> None:
        self.problem, self.experiment, self.helpers = problem, problem.experiment, helpers
        experiment, model = self.experiment, self.experiment.model
        self.groups = list(self._groups())
        sizes = list(model.sizes.values())
        self.cell_sizes = np.repeat([experiment.cell_size(v) for v in model.variables], sizes)
        changed = {key.name for key in (*problem.unknowns.keys, *problem.treatments)}
        sources = experiment.quantities.sources
        self.constraints = [c for c in experiment.constraints if changed & sources(c.tree)]
        trees = *experiment.drivers, *experiment.trees.values(), *problem.treatments.values()
        stepped = set().union(
            *map(sources, trees),
            *(sources(c.tree) for c in self.constraints if c.at[0] != "define"),
        )
        # The other unknowns belong to the observations, and need no run of their own.
        self.stepped = np.array([key.name in stepped for key in problem.unknowns.keys])
        self.seconds, self.most_steps, self.most_taken = 0.0, most_steps or MOST_TRIAL_STEPS, 0
        if most_steps is None and model.form == "flow":
            self.states(problem.unknowns.guess[None])
            least = LEAST_STEPS + STEPS_A_TIME * max(len(group.times) for group in self.groups)
            self.most_steps = max(least, STEPS_FACTOR * self.most_taken)

    def states(self, values: np.ndarray) -> np.ndarray:
        """(candidate, row, component), from (candidate, unknown). NaN where a run has failed."""
        run_of: Any = slice(None)  # candidates that differ in nothing that is stepped share a run
        if not self.experiment.batchable:
            _, kept, run_of = np.unique(
                values * self.stepped, axis=0, return_index=True, return_inverse=True
            )
            values = values[kept]
        states = np.full((len(values), len(self.problem.rows), len(self.cell_sizes)), np.nan)
        tasks = [(group, part) for group in self.groups for part in self._parts(group, len(values))]

        def perform(task: tuple[Group, slice]) -> float:
            started = time.thread_time()
            self._fill(states[task[1]], values[task[1]], task[0])
            return time.thread_time() - started

        is_long = tasks[1:] and self.seconds * len(values) / len(tasks) > WORTH_A_THREAD
        spread = self.helpers.map if is_long and self.helpers.count > 1 else map
        self.seconds = sum(spread(perform, tasks)) / len(values)
        return states[run_of]

    def experiment_at(self, values: np.ndarray, stretches: np.ndarray) -> Experiment:
        """With a member for each candidate and stretch."""
        shape = len(values), len(stretches)
        numbers: Mapping[str, Any] = {
            key: np.broadcast_to(value, shape).ravel()
            if shape != (1, 1)
            else float(np.ravel(value)[0])
            for key, value in self.problem.numbers(values, stretches).items()
        }
        return self.experiment.with_numbers(numbers, np.zeros(shape[0] * shape[1], int))

    def _parts(self, group: Group, candidates: int) -> Sequence[slice]:
        size = 1
        if self.experiment.batchable:
            values = len(group.times) * len(self.cell_sizes)
            room = min(BATCH_VALUES // values, self.experiment.most_members) // len(group.stretches)
            shares = min(
                self.helpers.count,
                int(self.seconds * candidates / len(self.groups) / WORTH_A_THREAD),
            )
            size = max(min(room, -(-candidates // max(shares, 1))), 1)
        return [slice(first, first + size) for first in range(0, candidates, size)]

    def _fill(self, found: np.ndarray, values: np.ndarray, group: Group) -> None:
        experiment, restart = self.experiment_at(values, group.stretches), None
        allowed = allowed_members(experiment, self.constraints).reshape(len(values), -1)
        if not allowed.any():
            return
        if (starts := self.problem.stretches.states) is not None:
            restart = Restart(group.start, starts[:, np.tile(group.stretches, len(values))])

        def take(first: int, states: np.ndarray) -> None:
            part = slice(*group.row_times.searchsorted([first, first + states.shape[1]]))
            rows = group.rows[part]
            times = group.row_times[part] - first
            own = group.row_stretches[part]
            states = states.reshape(*allowed.shape, *states.shape[1:])
            cells = self.problem.rows.cell[rows]
            found[:, rows] = states[:, own, times, :, cells].swapaxes(0, 1)
            if experiment.grid.shape and (whole := cells == EVERYWHERE).any():
                found[:, rows[whole]] = states.sum(axis=-1)[:, 0, times[whole]] * self.cell_sizes

        try:
            with np.errstate(all="ignore"):
                steps = sample(experiment, group.times, take, restart, self.most_steps)
            self.most_taken = max(self.most_taken, steps)
        except InputError:  # such as a kernel that is too wide to be built
            allowed[...] = False
        if not allowed.all():
            found[:, group.rows] = np.where(
                allowed[:, group.row_stretches, None], found[:, group.rows], np.nan
            )

    def _groups(self) -> Iterator[Group]:
        """Where nothing depends on the time, every stretch may as well start at 0."""
        experiment, stretches = self.experiment, self.problem.stretches
        is_timed = TIME in experiment.variation or bool(experiment.settings.events)
        starts, of_row = stretches.start * is_timed, stretches.of_row
        clock = self.problem.rows.time if is_timed else self.problem.gaps
        by_stretch = np.argsort(of_row, kind="stable")
        rows_of = np.split(
            by_stretch, of_row[by_stretch].searchsorted(np.arange(1, len(stretches)))
        )
        used = np.unique(of_row)
        pending = [used[starts[used] == start] for start in np.unique(starts[used])]
        while pending:
            own = pending.pop()
            rows = np.concatenate([rows_of[stretch] for stretch in own])
            times, row_times = np.unique_inverse(clock[rows])
            is_wasteful = len(own) * len(times) > STATES_A_ROW * len(rows) + SPARE_STATES
            if len(own) > 1 and (
                is_wasteful or not experiment.batchable or len(own) > experiment.most_members
            ):
                pending += np.array_split(own, 2)
                continue
            order = np.argsort(row_times, kind="stable")
            rows = rows[order]
            yield Group(
                own,
                float(starts[own[0]]),
                times,
                rows,
                row_times[order],
                own.searchsorted(of_row[rows]),
            )

"""Checking every point of a sweep, and finding the columns and arrays that hold them all."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from popsim.errors import InputError, dotted
from popsim.metrics.catalogue import check_metrics, metric_kinds
from popsim.metrics.outcomes import distinct
from popsim.metrics.sweeps.table import described
from popsim.spec.constraints import MOST_VALUES
from popsim.spec.experiment import Experiment
from popsim.spec.landscape import is_auto
from popsim.spec.quantities import TIME
from popsim.spec.vary import overlap, quantity_at, with_checked_numbers
from popsim.store.layout import check_names
from popsim.store.recording import ensemble_level, recorded_arrays, sweep_schedule
from popsim.sweeps.designs.design import Design, DesignAxis, label
from popsim.sweeps.work import Task, Work, can_take_turns, groups
from popsim.system import machine
from popsim.validation import plain

CHECKED_AT_ONCE = 16_384


def task_maker(design: Design, work: Work) -> Callable[[np.ndarray], Task]:
    """Variants are numbered by the values of the keys that are not just quantities."""
    codes = [_codes(axis, work) for axis in design.with_draws]

    def task(runs: np.ndarray) -> Task:
        places = design.places(runs)
        variants = np.zeros(len(runs), int)
        for along, code in zip(places, codes, strict=False):
            if code is not None:
                variants = variants * len(code) + code[along]
        return Task(int(runs[0]), design.values(runs), variants, places[-1])

    return task


def _codes(axis: DesignAxis, work: Work) -> np.ndarray | None:
    columns = [column for path, column in axis.columns.items() if path not in work.quantities]
    if not columns:
        return None
    if axis.entry.path:  # a key of a grid has no value twice
        return np.arange(len(axis))
    codes = np.zeros(len(axis), int)
    for column in columns:
        own = distinct(column)[1] if column.dtype == object else np.unique_inverse(column)[1]
        codes = np.unique_inverse(codes * len(axis) + own)[1]
    return codes


class Validator:
    """Checks the points, and widens the columns and arrays of `work` until all of them fit."""

    def __init__(self, design: Design, work: Work, afford: Callable[[int], object]) -> None:
        self.design, self.quantities, self.afford = design, dict(work.quantities), afford
        self.recorded = 0  # bytes a run
        self.work = replace(work, kinds={}, params={}, arrays={})
        self.seen: set[int] = set()
        self.variables: set[str] = set()
        self.steps: set[int] = set()
        self.batched = self.same_grid = True

    def check_all(self) -> bool:
        """False if a key turns out to be more than a quantity somewhere, and so is dropped."""
        design, make_task = self.design, task_maker(self.design, self.work)
        alike = 1 if design.draws else design.replicates  # runs in a row that have the same values
        count = design.runs // alike
        batches = (
            np.arange(n, min(n + CHECKED_AT_ONCE, count)) for n in range(0, count, CHECKED_AT_ONCE)
        )
        # The two ends first: that is where sizes are greatest, and where bounds are passed.
        for points in itertools.chain([np.array([0]), np.array([count - 1])], batches):
            runs = points * alike
            task = make_task(runs)
            for rows in groups(task.variants):
                try:
                    if not self._check(task, rows):
                        return False
                except InputError as error:
                    raise self._blamed(error, task, rows, runs) from None
                if (size := sum(a.nbytes for a in self.work.arrays.values())) > self.recorded:
                    self.recorded = size
                    self.afford(size * design.runs)
        return True

    def _check(self, task: Task, rows: np.ndarray) -> bool:
        work, code = self.work, int(task.variants[rows[0]])
        variant = work.variant(task, rows[0])
        for path, name in work.quantities.items():
            if not quantity_at(variant, variant.key_of(name)):
                del self.quantities[path]
                return False
        timed = any(TIME in variant.quantities.variation(c.tree) for c in variant.constraints)
        # No more members at once than lets each be checked at every step, as it would be alone.
        width = max(MOST_VALUES // (variant.steps + 1), 1) if timed else len(rows)
        for first in range(0, len(rows), width):
            part = rows[first : first + width]
            with_checked_numbers(variant, work.numbers(task, part), task.replicates[part])
        if code not in self.seen:
            self._include(variant.with_numbers(work.numbers(task, int(rows[0]))))
            self.seen.add(code)
        return True

    def _include(self, experiment: Experiment) -> None:
        work, kinds = self.work, metric_kinds(experiment)
        check_metrics(experiment)
        check_names(experiment, kinds)
        for name, kind in kinds.items():
            work.kinds[name] = kind if work.kinds.get(name, kind) == kind else "number"
        for name, value in experiment.parameters().items():
            work.params[name] = work.params.get(name, True) and not isinstance(value, str | dict)
        if not self.seen:
            self.example = experiment
        schedule = sweep_schedule(experiment)
        self.steps.add(schedule.steps)
        self.variables.update(experiment.model.variables)
        self.batched &= experiment.batchable or can_take_turns(experiment)
        self.same_grid &= _landscape(experiment) == _landscape(self.example)
        self.same_grid &= not is_auto(experiment.settings.space)
        for name, array in recorded_arrays(experiment, schedule).items():
            earlier = work.arrays.get(name, array)
            work.arrays[name] = max(earlier, array, key=lambda array: array.shape)
        self._check_recording(experiment)

    def _check_recording(self, experiment: Experiment) -> None:
        record, first = experiment.settings.record, self.example.settings.record
        if plain(record) | {"tail": 0} != plain(first) | {"tail": 0}:
            raise InputError("must be the same at every point, but for its tail.", ("record",))
        key = next((k for k in ("fields", "ensemble", "arrival_time") if getattr(record, k)), "")
        if key and not self.same_grid:
            cause = "needs one fixed grid for all points. Switch it off, or sweep each grid alone."
            raise InputError(cause, ("record", key))
        if (record.fields or record.ensemble) and _frames(experiment) != _frames(self.example):
            cause = "needs the same steps and states at all points. Switch it off, or sweep each"
            raise InputError(f"{cause} alone.", ("record", key))
        size = sum(array.nbytes for array in self.work.arrays.values())
        if size > machine.memory() / 8:
            cause = (
                f"keeps {machine.size_in_words(size)} of each point, too much to hold in memory."
            )
            raise InputError(f"{cause} Record less, or use `popsim run`.", ("record",))

    def _blamed(
        self, error: InputError, task: Task, rows: np.ndarray, runs: np.ndarray
    ) -> InputError:
        """The error of the first of these rows that has one, placed where its value was given."""
        while len(rows) > 1:
            early, late = np.array_split(rows, 2)
            try:
                self._check(task, early)
                rows = late
            except InputError as narrower:
                rows, error = early, narrower
        point = {p: label(p, c[rows].tolist()[0]) for p, c in task.values.items()}
        where = self.work.base.source.locate(error).where
        for axis, (place,) in zip(
            self.design.with_draws, self.design.places(runs[rows]), strict=False
        ):
            if axis.table or any(overlap(path, error.at) for path in axis.columns):
                where = axis.where(place) if error.at else where
        named: Mapping[str, Any] = {dotted(path): value for path, value in point.items()}
        note = f" This is at the point {described(named)}." if point else ""
        return InputError(error.cause + note, error.at, where)


def _landscape(experiment: Experiment) -> tuple[Any, ...]:
    grid, habitat = experiment.grid, experiment.habitat
    return grid.shape, grid.dx, grid.corner, habitat is None or habitat.tobytes()


def _frames(experiment: Experiment) -> tuple[Any, ...]:
    states: Any = list(experiment.model.variables) if experiment.model.form == "automaton" else None
    if experiment.settings.record.ensemble:
        states = {v: ensemble_level(experiment, v) for v in experiment.model.variables}
    return experiment.steps, experiment.dt, states, experiment.model.sets

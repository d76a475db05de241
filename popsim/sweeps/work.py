"""Running some of a sweep's runs. This is all that a worker does, on whatever machine."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from popsim.engine.loop import Observer
from popsim.errors import KeyPath, Notice, PopsimError
from popsim.metrics.artefacts.rounding_loss import RoundingLoss
from popsim.metrics.measure import blank_outcomes
from popsim.metrics.outcomes import Kind, Outcomes, nulls
from popsim.metrics.run import Run
from popsim.metrics.sweeps.ensemble import Ensemble
from popsim.runs.driver import drive
from popsim.spec.experiment import Experiment
from popsim.spec.quantities import SPACE
from popsim.spec.vary import vary
from popsim.store.journal import RunBlock
from popsim.store.recording import (
    Array,
    EnsembleRecorder,
    Recorder,
    recorded_arrays,
    sweep_schedule,
)
from popsim.system.crash_report import Crash

MOST_VARIANTS = 64  # kept ready
MOST_UPDATES = 5_000_000  # cells times steps, up to which a run on a grid is short
PATIENCE = 1.0  # seconds after which finished runs are handed in, even if their task is not done


@dataclass(frozen=True)
class Task:
    """Consecutive runs from `start`. Those of one *variant* differ only in `Work.quantities`."""

    start: int
    values: Mapping[KeyPath, np.ndarray]
    variants: np.ndarray
    replicates: np.ndarray

    def __len__(self) -> int:
        return len(self.replicates)


@dataclass(frozen=True)
class Work:
    """What all runs share, and the columns and arrays that have room for any of their results."""

    base: Experiment
    quantities: Mapping[KeyPath, str]  # the swept keys that only give a quantity another number
    kinds: dict[str, Kind] = field(default_factory=dict)
    params: dict[str, bool] = field(default_factory=dict)  # whether each is always a number
    arrays: dict[str, Array] = field(default_factory=dict)
    batched: bool = False
    replicates: int = 1  # of each point
    _variants: dict[int, Experiment] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        """A worker makes the few variants that it needs."""
        return vars(self) | {"_variants": {}}

    def variant(self, task: Task, row: int) -> Experiment:
        code = int(task.variants[row])
        if (found := self._variants.get(code)) is None:
            if len(self._variants) >= MOST_VARIANTS:
                self._variants.clear()
            changes = {
                ("define", self.quantities[path]) if self.is_promoted(path) else path: item
                for path, column in task.values.items()
                for item in column[row : row + 1].tolist()
            }
            found = self._variants[code] = vary(self.base, changes)
        return found

    def is_promoted(self, path: KeyPath) -> bool:
        """Whether this key holds a name from `define`, put there so that its runs form a batch."""
        return path in self.quantities and path[1:] != (self.quantities[path],)

    def numbers(self, task: Task, rows: np.ndarray | int) -> dict[str, np.ndarray]:
        return {name: task.values[at][rows].astype(float) for at, name in self.quantities.items()}

    def blank(self, runs: int) -> Outcomes:
        return Outcomes(
            model=np.full(runs, None, object),
            status=np.full(runs, None, object),
            params={k: nulls("number" if n else "text", runs) for k, n in self.params.items()},
            metrics={name: nulls(kind, runs) for name, kind in self.kinds.items()},
            kinds=self.kinds,
            warnings={},
        )


def can_take_turns(experiment: Experiment) -> bool:
    """Whether its runs on a grid are short enough to gain from a batch, and need only the log."""
    settings, quantities = experiment.settings, experiment.quantities
    metrics, record = settings.metrics, settings.record
    needs_fields = (
        metrics.wave_speed
        or metrics.lyapunov
        or metrics.convergence
        or metrics.clustering
        or metrics.occupied_area
    )
    return (
        experiment.model.form == "map"
        and not experiment.model.sets
        and experiment.grid.cells * max(experiment.steps, 1000) <= MOST_UPDATES
        and not (metrics.growth_rate or metrics.sensitivity)
        and not (
            needs_fields or record.fields or record.probes or record.arrival_time or record.ensemble
        )
        and not RoundingLoss.applies(experiment)
        # In the plane each run has its own allowances for the tails.
        and not (experiment.convolved and len(experiment.grid.shape) == 2)
        # A formula cannot be worked out for members and for cells at once.
        and not any(SPACE in quantities.variation(tree) for tree in quantities.formulas.values())
    )


def groups(variants: np.ndarray) -> list[np.ndarray]:
    """The rows of each variant."""
    order = np.argsort(variants, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(variants[order])) + 1)


def perform(work: Work, task: Task) -> RunBlock:
    """A run that raises an error is marked as failed, and does not affect the others."""
    started, count = time.perf_counter(), len(task)
    outcomes, arrays = work.blank(count), _blank_arrays(work, count)
    ensembles: defaultdict[int, Ensemble] = defaultdict(Ensemble)

    def attempt(rows: np.ndarray) -> None:
        try:
            variant = work.variant(task, rows[0])
            side_by_side = work.batched and (len(rows) > 1 or variant.batchable)
            members = rows if side_by_side else int(rows[0])
            experiment = variant.with_numbers(work.numbers(task, members), task.replicates[members])
            frames = [EnsembleRecorder(experiment)] if experiment.settings.record.ensemble else []
            found = drive(experiment, recording=partial(_recording, arrays, rows, frames))
            if frames and found.status[0] == "ok":
                ensembles[(task.start + int(rows[0])) // work.replicates].add(frames[0].ensemble())
            outcomes.put(rows, found)
        except Exception as error:
            for array in arrays.values():
                array[rows] = _null(array.dtype)
            if len(rows) == 1:
                _fail(work, task, outcomes, rows[0], _failure(error))
            for half in np.array_split(rows, 2) if len(rows) > 1 else ():
                attempt(half)

    for done, rows in enumerate(groups(task.variants) if work.batched else np.c_[:count], 1):
        attempt(rows)
        if not work.batched and done < count and time.perf_counter() - started > PATIENCE:
            outcomes = _first(outcomes, done)
            arrays = {name: array[:done] for name, array in arrays.items()}
            break
    return RunBlock(task.start, outcomes, arrays, time.perf_counter() - started, ensembles)


def failed_block(work: Work, task: Task, reason: str) -> RunBlock:
    outcomes = work.blank(len(task))
    for row in range(len(task)):
        _fail(work, task, outcomes, row, Notice("failed", reason))
    return RunBlock(task.start, outcomes, _blank_arrays(work, len(task)), 0)


@contextmanager
def _recording(
    arrays: Mapping[str, np.ndarray], rows: np.ndarray, others: Sequence[Observer], run: Run
) -> Iterator[list[Observer]]:
    """Into these rows of a task's arrays."""
    schedule = sweep_schedule(run.experiment)
    own = recorded_arrays(run.experiment, schedule)
    # The series of a run that is shorter than the others go at the end of their room.
    targets = {name: arrays[name][:, -array.shape[0] :] for name, array in own.items()}
    members = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows

    def write(name: str, start: int, values: np.ndarray) -> None:
        targets[name][members, start : start + values.shape[1]] = values

    recorder = Recorder(run.experiment, schedule, run.track, write)
    yield [recorder, *others]
    recorder.finish(run.stepper)
    # A member that diverges is stepped on with its batch, but would have stopped if it were alone.
    for member in run.ending.culprits:
        step = run.ending.failed_at[member]
        frames = np.searchsorted(schedule.frame_steps(0, schedule.frames), step)
        finite = {"step": max(step - schedule.first_step, 0), "time": frames}
        for name, array in own.items():
            if array.dims[0] in finite:
                targets[name][rows[member], finite[array.dims[0]] :] = _null(array.dtype)


def _blank_arrays(work: Work, runs: int) -> dict[str, np.ndarray]:
    return {
        name: np.full((runs, *array.shape), _null(array.dtype), array.dtype)
        for name, array in work.arrays.items()
    }


def _null(dtype: np.dtype | str) -> float:
    return np.nan if np.dtype(dtype).kind == "f" else -1


def _fail(work: Work, task: Task, outcomes: Outcomes, row: int, reason: Notice) -> None:
    experiment = work.variant(task, row).with_numbers(work.numbers(task, row), task.replicates[row])
    blank = blank_outcomes(experiment)
    blank.status[0], blank.warnings = "failed", {0: [reason]}
    outcomes.put(np.array([row]), blank)


def _failure(error: Exception) -> Notice:
    if isinstance(error, MemoryError):
        advice = "Use fewer cells or jobs, or ask for more memory."
        return Notice("failed", f"It ran out of memory. {advice}")
    return Notice("failed", str(error)) if isinstance(error, PopsimError) else Crash.of(error)


def _first(outcomes: Outcomes, count: int) -> Outcomes:
    return replace(
        outcomes,
        model=outcomes.model[:count],
        status=outcomes.status[:count],
        params={name: column[:count] for name, column in outcomes.params.items()},
        metrics={name: column[:count] for name, column in outcomes.metrics.items()},
    )

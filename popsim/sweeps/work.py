"""Running some of a sweep's runs. This is all that a worker does, on whatever machine."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from popsim.errors import KeyPath, Notice, PopsimError
from popsim.metrics.extent import widened
from popsim.metrics.measure import Trial, blank_outcomes
from popsim.metrics.outcomes import Kind, Outcomes, nulls
from popsim.spec.experiment import Experiment
from popsim.spec.vary import vary
from popsim.store.recording import Array, Recorder, recorded_arrays, sweep_schedule
from popsim.system.crash_report import Crash

MOST_VARIANTS = 64  # kept ready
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
class RunBlock:
    """The results of a task, or of its first runs."""

    start: int
    outcomes: Outcomes
    arrays: Mapping[str, np.ndarray]  # each with an axis of runs in front
    seconds: float


@dataclass(frozen=True)
class Work:
    """What all runs share, and the columns and arrays that have room for any of their results."""

    base: Experiment
    quantities: Mapping[KeyPath, str]  # the swept keys that only give a quantity another number
    kinds: dict[str, Kind] = field(default_factory=dict)
    params: dict[str, bool] = field(default_factory=dict)  # whether each is always a number
    arrays: dict[str, Array] = field(default_factory=dict)
    batched: bool = False
    _variants: dict[int, Experiment] = field(default_factory=dict)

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
        return path in self.quantities and path[0] not in ("params", "define")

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


def put(target: Outcomes, rows: np.ndarray | slice, source: Outcomes) -> None:
    """Copy all of `source` to these rows, which have no warnings yet."""
    target.model[rows], target.status[rows] = source.model, source.status
    for name, column in source.params.items():
        target.params[name][rows] = column
    for name, column in source.metrics.items():
        target.metrics[name][rows] = column
    for run, notices in source.warnings.items():
        target.warnings[rows.start + run if isinstance(rows, slice) else int(rows[run])] = notices


def groups(variants: np.ndarray) -> list[np.ndarray]:
    """The rows of each variant."""
    order = np.argsort(variants, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(variants[order])) + 1)


def perform(work: Work, task: Task) -> RunBlock:
    """A run that raises an error is marked as failed, and does not affect the others."""
    started, count = time.perf_counter(), len(task)
    outcomes, arrays = work.blank(count), _blank_arrays(work, count)

    def attempt(rows: np.ndarray) -> None:
        try:
            members = rows if work.batched else int(rows[0])
            variant = work.variant(task, rows[0])
            experiment = variant.with_numbers(work.numbers(task, members), task.replicates[members])
            put(outcomes, rows, _record(experiment, arrays, rows))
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
    return RunBlock(task.start, outcomes, arrays, time.perf_counter() - started)


def failed_block(work: Work, task: Task, reason: str) -> RunBlock:
    outcomes = work.blank(len(task))
    for row in range(len(task)):
        _fail(work, task, outcomes, row, Notice("failed", reason))
    return RunBlock(task.start, outcomes, _blank_arrays(work, len(task)), 0)


def _record(experiment: Experiment, arrays: Mapping[str, np.ndarray], rows: np.ndarray) -> Outcomes:
    schedule = sweep_schedule(experiment)
    own = recorded_arrays(experiment, schedule)
    # The series of a run that is shorter than the others go at the end of their room.
    targets = {name: arrays[name][:, -array.shape[0] :] for name, array in own.items()}
    members = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows

    def write(name: str, start: int, values: np.ndarray) -> None:
        targets[name][members, start : start + values.shape[1]] = values

    wider: Experiment | None = experiment
    while wider is not None:
        trial = Trial(wider)
        recorder = Recorder(wider, schedule, trial.track, write)
        failed_at = trial.simulate([recorder]).failed_at
        wider = widened(wider, trial.track)
    recorder.finish()

    # A member that diverges is stepped on with its batch, but would have stopped if it were alone.
    for member in np.flatnonzero(failed_at >= 0):
        for name, array in own.items():
            if array.dims[0] == "step":
                finite = max(failed_at[member] - schedule.first_step, 0)
            elif array.dims[0] == "time":
                finite = np.searchsorted(
                    schedule.frame_steps(0, schedule.frames), failed_at[member]
                )
            else:
                continue
            targets[name][rows[member], finite:] = _null(array.dtype)
    return trial.outcomes()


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
    put(outcomes, np.array([row]), blank)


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

"""A sweep in which every point has been checked, and whose result has a known shape."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from popsim.errors import InputError, dotted, log
from popsim.formats.names import fold
from popsim.metrics.outcomes import Outcomes, objects
from popsim.metrics.sweeps.table import POINT, REPLICATE, Dimension
from popsim.spec.experiment import Experiment
from popsim.spec.source import Override, Source
from popsim.spec.vary import find_key, promoted, quantity_at
from popsim.store.recording import Array, ensemble_arrays
from popsim.store.sweep_file import Recorded, column_names
from popsim.sweeps.designs.design import Design, build_design, label
from popsim.sweeps.designs.frozen import Frozen, freeze
from popsim.sweeps.designs.validator import Validator, task_maker
from popsim.sweeps.designs.values import with_full_paths
from popsim.sweeps.work import Task, Work

# Numbers under these keys can differ between members. In `params` they are those with classes.
PROMOTED = ("initial", "history", "events", "params")


@dataclass(frozen=True)
class SweepPlan:
    design: Design
    work: Work
    frozen: Frozen
    recorded: Recorded
    variables: frozenset[str]  # of every model

    def task(self, start: int, stop: int) -> Task:
        return self._tasks(np.arange(start, stop))

    def steps(self, run: int) -> int:
        if self.recorded.same_steps:
            return self.recorded.example.steps
        return self.work.variant(self.task(run, run + 1), 0).steps

    @cached_property
    def _tasks(self) -> Callable[[np.ndarray], Task]:
        return task_maker(self.design, self.work)

    @cached_property
    def dimensions(self) -> tuple[Dimension, ...]:
        design, work = self.design, self.work
        taken = {*work.kinds, *work.arrays, *self.variables, *self.recorded.example.grid.axes}
        taken |= {*self.recorded.example.model.sets, *self.ensemble}
        taken |= {dim for array in work.arrays.values() for dim in array.dims}
        labels = [key for axis in design.axes for key in axis.labels]
        names = column_names(list(map(dotted, design.columns)), labels, taken)
        dimensions = [
            Dimension(
                names[dotted(axis.entry.path)] if axis.entry.path else POINT,
                len(axis),
                {key: names[key] for key in axis.named_columns},
            )
            for axis in design.axes
        ]
        drawn = {key: names[key] for key in design.draws.named_columns} if design.draws else {}
        replicates = [Dimension(REPLICATE, design.replicates, drawn)] * (design.replicates > 1)
        return (*dimensions, *replicates)

    def blank(self, runs: range) -> Outcomes:
        """Room for the outcomes of these runs, with their points filled in."""
        outcomes = self.work.blank(len(runs))
        places = self.design.places(np.arange(runs.start, runs.stop))
        outcomes.replicates = places[-1].copy()
        for axis, along in zip(self.design.with_draws, places, strict=False):
            for path, column in axis.columns.items():
                if path == ("model",):
                    column = objects([label(path, value) for value in column])
                outcomes.points[dotted(path)] = column[along]
            outcomes.points |= {key: column[along] for key, column in axis.labels.items()}
        return outcomes

    @cached_property
    def ensemble(self) -> dict[str, Array]:
        """The maps of one point."""
        return ensemble_arrays(self.recorded.example)

    @property
    def recorded_bytes(self) -> int:
        """Of one run."""
        return sum(array.nbytes for array in self.work.arrays.values())

    @property
    def column_bytes(self) -> int:
        """Roughly what one run's row takes, in memory or in a file."""
        lists = sum(kind == "list" for kind in self.work.kinds.values())
        columns = len(self.work.kinds) + len(self.work.params)
        columns += sum(len(axis.named_columns) for axis in self.design.with_draws)
        return 100 + 8 * columns + 500 * lists


def plan_sweep(
    experiment: Experiment,
    extra: Sequence[Override] = (),
    afford: Callable[[int], object] = lambda size: None,
) -> SweepPlan:
    """`afford` may refuse the bytes to be recorded, before all points have been checked."""
    experiment = replace(experiment, source=_anchored(experiment.source))
    design = build_design(experiment, extra)
    _mention_overruled(experiment, design)
    work = _promoted(experiment, design)
    validator = Validator(design, work, afford)
    while not validator.check_all():
        narrower = replace(work, quantities=validator.quantities, _variants={})
        validator = Validator(design, narrower, afford)
    example = validator.example
    same_steps = len(validator.steps) == 1
    frozen = freeze(experiment, design)
    series = [array for array in validator.work.arrays.values() if array.dims[0] == "step"]
    length = max(array.shape[0] for array in series)
    tail = np.arange(1 - length, 1) + (example.steps if same_steps else 0)
    recorded = Recorded(example, tail, same_steps, validator.same_grid, frozen.lists)
    work = replace(validator.work, batched=validator.batched, replicates=design.replicates)
    return SweepPlan(design, work, frozen, recorded, frozenset(validator.variables))


def _anchored(source: Source) -> Source:
    """With full paths, by which a worker in any folder finds the files that travel with it."""
    data = dict(source.document.data)
    for section, value in data.items():
        if isinstance(value, dict) and fold(section) not in ("model", "sweep"):
            data[section] = {k: with_full_paths(v, "", source.folder) for k, v in value.items()}
        elif fold(section) == "events":
            data[section] = with_full_paths(value, "", source.folder)
    overrides = list(source.overrides)
    for index, given in enumerate(overrides):
        if fold(given.key) != "model":  # a model travels under the name that it was given by
            value = with_full_paths(given.value, given.key.rpartition(".")[2], given.folder)
            overrides[index] = replace(given, value=value)
    document = replace(source.document, data=data)
    return replace(source, document=document, overrides=tuple(overrides))


def _mention_overruled(experiment: Experiment, design: Design) -> None:
    for override in experiment.source.overrides:
        with contextlib.suppress(InputError):  # a later override has replaced what held the key
            path = find_key(experiment, override.key)
            if override.where and path in design.columns:
                log.warning("%s has no effect, since %s is swept.", override.where, dotted(path))


def _promoted(experiment: Experiment, design: Design) -> Work:
    """In a batchable model a start, an event or an entry gets a name in `define`, to be swept."""
    numeric = {path: c for path, c in design.columns.items() if c.dtype != object}
    quantities = {path: name for path in numeric if (name := quantity_at(experiment, path))}
    others = design.columns.keys() - quantities.keys()
    if not experiment.batchable or others & {("model",), ("define",), ("space",)}:
        return Work(experiment, quantities)
    movable = [path for path in numeric if path[0] in PROMOTED and path in others]
    movable = [path for path in movable if path[0] != "params" or path[1] in experiment.model.overs]
    for index, path in enumerate(movable):
        name = f"swept_value_{index}"
        try:
            if name not in experiment.settings.define:
                experiment = promoted(experiment, path, float(numeric[path][0]), name)
                quantities[path] = name
        except InputError:  # not a place for an expression
            continue
    return Work(experiment, quantities)

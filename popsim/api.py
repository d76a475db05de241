"""The public functions, of docs/reference/python.md. `popsim/__init__.py` hands them out."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from popsim.from_python import mapping_source, overrides_of, plain_data
from popsim.loading import load_fit, load_source, read_source
from popsim.runs.driver import drive
from popsim.runs.run_file import RunOptions, run_to_file
from popsim.spec.experiment import Experiment
from popsim.spec.source import Override, Source
from popsim.store.destination import file_to_write
from popsim.store.reader import opened
from popsim.system import machine
from popsim.viewing import Backing, Viewable, backed, backing_of, open_dataset

if TYPE_CHECKING:
    import xarray

    from popsim.metrics.sweeps.table import SweepTable

FileName = str | os.PathLike[str]


@dataclass(frozen=True)
class Result(Viewable):
    """One run, with the fields that the command line prints. Only a sweep fills the last two."""

    model: str
    status: str
    params: dict[str, Any]
    metrics: dict[str, Any]
    warnings: list[dict[str, str]]
    output: str | None = None
    point: dict[str, Any] | None = None
    replicate: int | None = None


@dataclass(frozen=True)
class Fit(Result):
    """The best fit's run, and the estimates. Give it to `run` or `sweep` to forecast from it."""

    method: str = ""
    estimates: dict[str, dict[str, Any]] = field(default_factory=dict)
    log_likelihood: float = 0
    aic: float = 0
    observations: int = 0


Spec = FileName | Mapping[str, Any] | Experiment | Fit


class Sweep(Sequence[Result], Viewable):
    """A sweep's runs in order, a `Result` each; and the same numbers as arrays on its axes.

    `axes` has the values of each swept key and of `step`, under their names in a result file.
    `metrics` and `series` (tails, probes and fields) have the axes `dims` first. Null is NaN.
    Ensemble maps are in `series` too, without the axis of the replicates. With `draws`,
    `intervals` has each metric's median, low and high.
    """

    def __init__(
        self,
        table: SweepTable,
        series: Mapping[str, np.ndarray],
        steps: np.ndarray,
        output: str | None,
    ) -> None:
        from popsim.metrics.sweeps.statistics import draw_intervals

        self._outcomes, self.output, self.series = table.outcomes, output, dict(series)
        self.dims = tuple(dimension.name for dimension in table.dimensions)
        self.axes = {
            name: table.along(axis, key)
            for axis, dimension in enumerate(table.dimensions)
            for key, name in dimension.coordinates.items()
        } | {"step": steps}
        self.status = table.outcomes.status.reshape(table.shape)
        self.metrics = {k: c.reshape(table.shape) for k, c in table.outcomes.metrics.items()}
        self.intervals = draw_intervals(table)

    def __len__(self) -> int:
        return len(self._outcomes)

    def __iter__(self) -> Iterator[Result]:
        return (Result(**row, output=self.output) for row in self._outcomes.rows())

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[run] for run in chosen]
        return Result(**next(self._outcomes.rows(chosen, chosen + 1)), output=self.output)

    def __repr__(self) -> str:
        sizes = dict(zip(self.dims, self.status.shape, strict=True))
        return f"<Sweep of {len(self):,} runs on {sizes}>"


def load(spec: Spec, set: Mapping[str, Any] | None = None) -> Experiment:
    """Check a spec: a path, a mapping or an earlier `load`. `set` changes keys, like `--set`.

    Raises `InputError`. Pass the experiment to `run` or `sweep`; its attributes are not public.
    """
    return _load(spec, set)


def _load(spec: Spec, set: Mapping[str, Any] | None, axes: Sequence[Override] = ()) -> Experiment:
    if isinstance(spec, Experiment) and not set:
        return spec
    source = _source(spec)
    return load_source(source, overrides_of(source, set or {}), axes)


def _source(spec: Spec, as_asked: bool = False) -> Source:
    if isinstance(spec, Experiment):
        return spec.source
    if isinstance(spec, Mapping):
        return mapping_source(spec)
    return read_source(backing_of(spec).path if isinstance(spec, Fit) else Path(spec), as_asked)


def run(
    spec: Spec,
    output: FileName | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    force: bool = False,
    resume: bool = False,
) -> Result:
    """Run one experiment, and write it to `output` if there is one. Check the result's `status`."""
    experiment, threads = load(spec, set), machine.cores()
    write = partial(run_to_file, experiment, options=RunOptions(force, resume, threads))
    if output is None:
        return backed(
            Result(**next(drive(experiment, threads=threads).rows())), Backing(write=write)
        )
    outcomes = write(path := file_to_write(output))
    return backed(Result(**next(outcomes.rows()), output=os.fspath(output)), Backing(path))


def fit(
    spec: Spec,
    output: FileName | None = None,
    *,
    data: Any = None,
    set: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    force: bool = False,
    resume: bool = False,
) -> Fit:
    """Estimate what the spec's `fit` section asks for. Read the result's `warnings`.

    `data` takes the place of `fit.data`: a path, a data frame or a mapping of columns.
    """
    from popsim.fitting.fit import fit_to_file

    source, changes = (
        _source(spec, as_asked=True),
        {**(set or {}), **({} if data is None else {"fit.data": data})},
    )
    problem = load_fit(source, overrides_of(source, changes))
    write = partial(
        fit_to_file, problem, options=RunOptions(force, resume, jobs or machine.cores())
    )
    if output is None:
        backing = Backing(write=write)
    else:
        write(path := file_to_write(output))
        backing = Backing(path)
    with opened(backing.path) as file:
        fields = file.fit_row()
    return backed(Fit(**fields, output=None if output is None else os.fspath(output)), backing)


def sweep(
    spec: Spec,
    output: FileName | None = None,
    *,
    vary: Mapping[str, Any] | None = None,
    points: FileName | Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    draws: int | None = None,
    set: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    fail_fast: bool = False,
    force: bool = False,
    resume: bool = False,
) -> Sweep:
    """Run a spec at many points, and write them to `output` if there is one.

    `vary` adds keys to the spec's `sweep`, each with a list, an array or a range. `points` is a
    CSV file, a mapping of columns or a list of mappings. If the spec is a fit, `draws` runs so many
    draws of its estimates. `scheduler` is the address of a Dask scheduler, or a client. A run that
    fails raises nothing unless `fail_fast`: check `status`.
    """
    from popsim.sweeps.accumulator import SweepOptions
    from popsim.sweeps.designs.draws import draws_of
    from popsim.sweeps.designs.request import POINTS
    from popsim.sweeps.executors.choice import choose_executor
    from popsim.sweeps.sweep import sweep_in_memory, sweep_to_file

    extra = [] if points is None else [Override(POINTS, _keeping_arrays(points), POINTS)]
    extra += [Override(key, _keeping_arrays(v), "vary") for key, v in (vary or {}).items()]
    experiment = _load(spec, set, extra)
    extra += [] if draws is None else [draws_of(experiment, draws, "draws")]
    execute = choose_executor(experiment, jobs, scheduler)
    options = SweepOptions(execute, force, resume, fail_fast)
    if output is None:
        write = partial(sweep_to_file, experiment, extra, options=options)
        return backed(
            Sweep(*sweep_in_memory(experiment, extra, options), None), Backing(write=write)
        )
    path = file_to_write(output)
    table = sweep_to_file(experiment, extra, path, options)
    with opened(path) as file:
        names = *file.recorded, *file.ensemble
        series, steps = {name: file.mapped(name) for name in names}, file.read("step")
    return backed(Sweep(table, series, steps, os.fspath(output)), Backing(path))


def _keeping_arrays(value: Any) -> Any:
    """Plain data, but for long columns of numbers, such as those of a data frame."""
    if isinstance(value, Mapping) or hasattr(value, "columns"):
        return {str(key): _keeping_arrays(item) for key, item in value.items()}
    if not hasattr(value, "__array__"):
        return plain_data(value)
    array = np.asarray(value)
    return array if array.ndim == 1 and array.dtype.kind in "if" else plain_data(array.tolist())


def open_result(path: FileName) -> xarray.Dataset:
    """A result file, with named axes. Data are read when they are used; close it when done."""
    return open_dataset(Path(path))

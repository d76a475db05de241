"""The public functions. `popsim/__init__.py` hands them out, and docs/python.md describes them."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from popsim import machine
from popsim.analysis.measure import finished_trial
from popsim.loading import load_source, mapping_source, plain_data, read_source
from popsim.spec.experiment import Experiment
from popsim.spec.source import Override
from popsim.store.opening import opened
from popsim.store.run_file import RunOptions, run_to_file

if TYPE_CHECKING:
    import xarray

FileName = str | os.PathLike[str]
Spec = FileName | Mapping[str, Any] | Experiment


@dataclass(frozen=True)
class Result:
    """One run, with the fields that the command line prints. Only a sweep fills the last two."""

    model: str
    status: str
    params: dict[str, Any]
    metrics: dict[str, Any]
    warnings: list[dict[str, str]]
    output: str | None = None
    point: dict[str, Any] | None = None
    replicate: int | None = None


def load(spec: Spec, set: Mapping[str, Any] | None = None) -> Experiment:
    """Check a spec: a path, a mapping or an earlier `load`. `set` changes keys, like `--set`.

    Raises `InputError`. Pass the experiment to `run` or `sweep`; its attributes are not public.
    """
    if isinstance(spec, Experiment):
        if not set:
            return spec
        source = spec.source
    else:
        source = mapping_source(spec) if isinstance(spec, Mapping) else read_source(Path(spec))
    changes = (set or {}).items()
    return load_source(
        source, [Override(key, plain_data(value), f"set {key}") for key, value in changes]
    )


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
    if output is None:
        return Result(**next(finished_trial(experiment, threads).outcomes().rows()))
    outcomes = run_to_file(experiment, Path(output), RunOptions(force, resume, threads))
    return Result(**next(outcomes.rows()), output=os.fspath(output))


def open_result(path: FileName) -> xarray.Dataset:
    """A result file, with named axes. Data are read when they are used; close it when done."""
    import xarray

    with opened(Path(path)):
        return xarray.open_dataset(path, engine="h5netcdf")

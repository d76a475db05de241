"""What the result file of a sweep has beyond that of a run: its axes, statistics and transitions.

A shard is laid out like a list of points, with one entry a run, and notes the whole sweep's axes.
"""

from __future__ import annotations

import dataclasses
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np

from popsim.errors import dotted
from popsim.metrics.outcomes import objects
from popsim.metrics.sweeps.statistics import replicate_statistics
from popsim.metrics.sweeps.table import (
    POINT,
    REPLICATE,
    Dimension,
    SweepTable,
    as_text,
    coordinate_names,
)
from popsim.metrics.sweeps.transitions import find_transitions
from popsim.store import layout
from popsim.store.columns import LISTS, read_outcomes, write_column, write_outcomes
from popsim.store.recording import Array, sweep_schedule
from popsim.sweeps.designs.design import STORED
from popsim.sweeps.designs.plan import SweepPlan

LIST_COLUMNS = [f"{axis}_{key}" for axis, keys in LISTS.values() for key in (*keys, "count")]
OWN_COLUMN = re.compile(r"(?:warning|transition|replicate|probe|equilibrium|bifurcation|branch)_")


def sweep_dimensions(plan: SweepPlan) -> tuple[Dimension, ...]:
    design, work = plan.design, plan.work
    taken = {*layout.RESERVED, *LIST_COLUMNS, *work.kinds, *work.arrays, *plan.variables}
    taken |= {"transition", STORED, *plan.example.grid.axes}
    names = coordinate_names(list(map(dotted, design.columns)), taken)
    # Named second, so that a label never changes what a key is called.
    labels = [key for axis in design.axes for key in axis.labels]
    taken |= {*names.values(), *filter(OWN_COLUMN.match, coordinate_names(labels, ()).values())}
    names |= coordinate_names(labels, taken)
    dimensions = [
        Dimension(
            names[dotted(axis.entry.path)] if axis.entry.path else POINT,
            len(axis),
            {key: names[key] for key in axis.named_columns},
        )
        for axis in design.axes
    ]
    replicates = [Dimension(REPLICATE, design.replicates, {})] * (design.replicates > 1)
    return (*dimensions, *replicates)


def shard_dimensions(whole: Sequence[Dimension], runs: int) -> tuple[Dimension, ...]:
    return (Dimension(POINT, runs, {k: n for d in whole for k, n in d.coordinates.items()}),)


def spread(arrays: Mapping[str, Array], dimensions: Sequence[Dimension]) -> dict[str, Array]:
    """The arrays of one run, with the sweep's axes in front."""
    names, sizes = [d.name for d in dimensions], [d.size for d in dimensions]
    return {
        name: Array((*names, *array.dims), (*sizes, *array.shape), array.dtype)
        for name, array in arrays.items()
    }


def write_table(
    file: h5py.File, table: SweepTable, whole: Sequence[Dimension], first: int = 0
) -> None:
    """`whole` differs from the table's own dimensions in a shard, whose runs count from `first`."""
    file.attrs["sweep_axes"] = json.dumps([dataclasses.asdict(dimension) for dimension in whole])
    along_points = []
    for axis, dimension in enumerate(table.dimensions):
        if dimension.name in (POINT, REPLICATE):
            layout.add_axis(file, dimension.name, first + np.arange(dimension.size))
        for key, name in dimension.coordinates.items():
            values = table.along(axis, key)
            if values.dtype == object:
                values = objects([as_text(value).replace("\0", "") for value in values])
            if dimension.name == POINT:
                layout.add_dataset(file, name, values, [POINT])
                along_points.append(name)
            else:
                layout.add_axis(file, name, values)
            file[name].attrs["key"] = key
    if REPLICATE in {d.name for d in whole} - {d.name for d in table.dimensions}:
        layout.add_dataset(file, REPLICATE, np.asarray(table.outcomes.replicates), [POINT])
        along_points.append(REPLICATE)
    if along_points:
        file.attrs["coordinates"] = " ".join(along_points)
    dims = [dimension.name for dimension in table.dimensions]
    write_outcomes(file, table.outcomes, dims)
    if file.attrs["kind"] == "sweep":
        _write_statistics(file, table, dims[:-1])
        _write_transitions(file, table)


def read_dimensions(file: h5py.File) -> tuple[Dimension, ...]:
    """Of the whole sweep, even in a shard."""
    return tuple(Dimension(**item) for item in json.loads(file.attrs["sweep_axes"]))


def read_table(file: h5py.File) -> SweepTable:
    outcomes, whole = read_outcomes(file), read_dimensions(file)
    shard = file.attrs["kind"] == "shard"
    table = SweepTable(shard_dimensions(whole, len(outcomes)) if shard else whole, outcomes)
    columns = (*outcomes.metrics.values(), *outcomes.params.values(), *outcomes.points.values())
    keys = {key for dimension in whole for key in dimension.coordinates}
    if set(map(len, (outcomes.status, *columns))) != {table.stride(-1)} or keys != {
        *outcomes.points
    }:
        raise ValueError("its columns do not fit its axes")
    return table


def overall_status(table: SweepTable) -> str:
    present = set(table.outcomes.status.tolist())
    return next((status for status in ("failed", "diverged") if status in present), "ok")


def tail_steps(plan: SweepPlan) -> np.ndarray:
    """If runs differ in length, steps are counted from the last of each, which is 0."""
    length = max(a.shape[0] for a in plan.work.arrays.values() if a.dims[0] == "step")
    return np.arange(1 - length, 1) + (plan.example.steps if plan.same_steps else 0)


def recorded_names(file: h5py.File) -> list[str]:
    return json.loads(file.attrs["recorded"])


def mapped_arrays(file: h5py.File, path: Path) -> dict[str, np.ndarray]:
    """The series and fields, which are read from the disk only where they are used."""
    datasets = {name: file[name] for name in recorded_names(file)}
    return {
        name: data[()]
        if data.id.get_offset() is None  # another program has compressed it
        else np.memmap(path, data.dtype, "r", data.id.get_offset(), data.shape)
        for name, data in datasets.items()
    }


def describe_recording(file: h5py.File, plan: SweepPlan, arrays: Mapping[str, Array]) -> None:
    example, schedule = plan.example, sweep_schedule(plan.example)
    file.attrs["recorded"] = json.dumps(list(arrays))
    layout.add_axis(file, "step", tail_steps(plan))
    if not plan.same_steps:
        file["step"].attrs["long_name"] = "step, counted from the last of each run"
    if schedule.every:
        layout.add_axis(file, "time", schedule.frame_steps(0, schedule.frames) * example.dt)
    if plan.same_grid:
        layout.describe_arrays(file, example, arrays)
        return
    if probes := example.settings.record.probes:
        layout.add_axis(file, "probe", np.arange(len(probes)))
    for name, array in arrays.items():
        layout.attach(file[name], array.dims)


def write_lists(file: h5py.File, lists: Mapping[str, bytes]) -> None:
    for digest, data in lists.items():
        layout.add_dataset(file.require_group(STORED), digest, np.frombuffer(data, np.uint8), ())


def _write_statistics(file: h5py.File, table: SweepTable, dims: Sequence[str]) -> None:
    for name, statistic in replicate_statistics(table).items():
        mean = "share" if table.outcomes.kinds[name] == "flag" else "mean"
        columns = {mean: statistic.mean, "se": statistic.error, "count": statistic.count}
        for what, column in columns.items():
            values = column.reshape(table.shape[:-1])
            layout.add_dataset(file, f"replicate_{what}_{name}", values, dims)


def _write_transitions(file: h5py.File, table: SweepTable) -> None:
    found = find_transitions(table)
    layout.add_axis(file, "transition", np.arange(len(found)))
    write_column(file, "transition_key", found.keys, "text", ["transition"])
    for index, end in enumerate(("low", "high")):
        for name, values in {
            end: found.values,
            f"regime_{end}": found.regimes,
            f"period_{end}": found.periods,
            f"run_{end}": found.runs,
        }.items():
            layout.add_dataset(file, f"transition_{name}", values[:, index], ["transition"])

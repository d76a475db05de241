"""What the file of a sweep has beyond that of a run: its axes, statistics and transitions."""

import dataclasses
import json
import re
from collections.abc import Mapping, Sequence

import h5py
import numpy as np

from popsim.metrics.outcomes import objects
from popsim.metrics.sweeps.ensemble import Ensemble
from popsim.metrics.sweeps.statistics import draw_intervals, replicate_statistics
from popsim.metrics.sweeps.table import (
    POINT,
    REPLICATE,
    Dimension,
    SweepTable,
    as_text,
    coordinate_names,
)
from popsim.metrics.sweeps.transitions import find_transitions
from popsim.spec.experiment import Experiment
from popsim.store import layout
from popsim.store.columns import ENDS, LISTS, write_column, write_outcomes
from popsim.store.recording import (
    Array,
    ensemble_arrays,
    ensemble_level,
    frame_schedule,
    sweep_schedule,
)

LIST_COLUMNS = {
    name: [f"{axis}_{key}" for key in (*keys, "count")] for name, (axis, keys) in LISTS.items()
}
LIST_COLUMNS["sensitivity"] += [f"sensitivity_{end}" for end in ENDS]
OWN_COLUMN = re.compile(r"(?:warning|transition|replicate|probe|equilibrium|bifurcation|branch)_")
STORED_LISTS = "sweep_lists"  # the group that holds what is too large for the spec
ENSEMBLE = "ensemble"  # at the root: the names of the maps
# In a shard: the axis of the points that it has runs of, and the sums of those that are not whole.
ENSEMBLE_POINT, ENSEMBLE_SUMS = "ensemble_point", "ensemble_sums"
# What describes the grid, besides its axes.
ON_GRID = ("probe_position_y", "probe_position_x", "habitat", "spatial_ref")
HDF5_OWN = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST")


@dataclasses.dataclass(frozen=True)
class Recorded:
    """What the series and fields of a sweep's runs have in common."""

    example: Experiment  # the first run
    steps: np.ndarray  # of the tails. If runs differ in length, counted from the last of each
    same_steps: bool
    same_grid: bool
    lists: Mapping[str, bytes]  # by their digest

    def write(self, file: h5py.File, arrays: Mapping[str, Array]) -> None:
        example, schedule = self.example, sweep_schedule(self.example)
        maps = ensemble_arrays(example)
        file.attrs["recorded"] = json.dumps([name for name in arrays if name not in maps])
        if maps:
            file.attrs[ENSEMBLE], schedule = json.dumps(list(maps)), frame_schedule(example)
            for variable in example.model.populations:
                file[f"occupancy_{variable}"].attrs["level"] = ensemble_level(example, variable)
        layout.add_axis(file, "step", self.steps)
        if not self.same_steps:
            file["step"].attrs["long_name"] = "step, counted from the last of each run"
        if schedule.every:
            layout.add_axis(file, "time", schedule.frame_steps(0, schedule.frames) * example.dt)
        if counts := [array.shape[-1] for array in arrays.values() if array.dims[-1] == "maximum"]:
            layout.add_axis(file, "maximum", np.arange(counts[0]))
        layout.add_class_axes(file, example)
        if self.same_grid:
            layout.describe_arrays(file, example, arrays)
            return
        if probes := example.settings.record.probes:
            layout.add_axis(file, "probe", np.arange(len(probes)))
        for name, array in arrays.items():
            layout.attach(file[name], array.dims)


def column_names(keys: Sequence[str], labels: Sequence[str], taken: set[str]) -> dict[str, str]:
    """What the file calls each swept key and label. `taken` are the names that the model brings."""
    # The newer lists take their names only where they are asked for.
    lists = (
        columns for name, columns in LIST_COLUMNS.items() if name != "sensitivity" or name in taken
    )
    taken = {*taken, *layout.RESERVED, "transition", STORED_LISTS}.union(*lists)
    taken |= {layout.COMPONENT} if "stable_structure" in taken else set()
    taken |= {layout.ENSEMBLE_COUNT} if any(n.startswith("ensemble_sd_") for n in taken) else set()
    names = coordinate_names(keys, taken)
    # Named second, so that a label never changes what a key is called.
    taken |= {*names.values(), *filter(OWN_COLUMN.match, coordinate_names(labels, ()).values())}
    return names | coordinate_names(labels, taken)


def spread(arrays: Mapping[str, Array], dimensions: Sequence[Dimension]) -> dict[str, Array]:
    """The arrays of one run, with the sweep's axes in front."""
    names, sizes = [d.name for d in dimensions], [d.size for d in dimensions]
    return {
        name: Array((*names, *array.dims), (*sizes, *array.shape), array.dtype)
        for name, array in arrays.items()
    }


def spread_over_points(
    arrays: Mapping[str, Array], dimensions: Sequence[Dimension], of_shard: range | None = None
) -> dict[str, Array]:
    """The ensemble maps of one point, with the axes of the sweep's points in front."""
    if of_shard is not None:
        return spread(arrays, [Dimension(ENSEMBLE_POINT, len(of_shard), {})])
    return spread(arrays, [dimension for dimension in dimensions if dimension.name != REPLICATE])


def write_stored(file: h5py.File, stored: Mapping[str, bytes]) -> None:
    """Long lists of swept values, and arrays and data frames from Python, each by its digest."""
    for digest, data in stored.items():
        layout.add_dataset(
            file.require_group(STORED_LISTS), digest, np.frombuffer(data, np.uint8), ()
        )


def write_open_ensembles(file: h5py.File, points: range, ensembles: Mapping[int, Ensemble]) -> None:
    layout.add_axis(file, ENSEMBLE_POINT, np.array(points))
    for point, ensemble in ensembles.items():
        for name, column in ensemble.columns().items():
            layout.add_dataset(file.require_group(f"{ENSEMBLE_SUMS}/{point}"), name, column, ())


def write_ensemble_count(file: h5py.File, table: SweepTable) -> None:
    """Of the replicates that each point's maps are made from: those that stayed finite."""
    if ENSEMBLE in file.attrs and not table.is_shard:
        points = [dimension for dimension in table.dimensions if dimension.name != REPLICATE]
        counts = (table.outcomes.status == "ok").reshape(*(d.size for d in points), -1).sum(axis=-1)
        layout.add_dataset(file, layout.ENSEMBLE_COUNT, np.array(counts), [d.name for d in points])


def write_table(file: h5py.File, table: SweepTable) -> None:
    file.attrs["sweep_axes"] = json.dumps(list(map(dataclasses.asdict, table.whole)))
    along_points = []
    for axis, dimension in enumerate(table.dimensions):
        if dimension.name in (POINT, REPLICATE):
            layout.add_axis(file, dimension.name, table.first + np.arange(dimension.size))
        for key, name in dimension.coordinates.items():
            values = table.along(axis, key)
            if values.dtype == object:
                values = objects([as_text(value).replace("\0", "") for value in values])
            if dimension.name in (POINT, REPLICATE):
                layout.add_dataset(file, name, values, [dimension.name])
                along_points.append(name)
            else:
                layout.add_axis(file, name, values)
            file[name].attrs["key"] = key
    if REPLICATE in {d.name for d in table.whole} - {d.name for d in table.dimensions}:
        layout.add_dataset(file, REPLICATE, np.asarray(table.outcomes.replicates), [POINT])
        along_points.append(REPLICATE)
    if along_points:
        file.attrs["coordinates"] = " ".join(along_points)
    dims = [dimension.name for dimension in table.dimensions]
    write_outcomes(file, table.outcomes, dims)
    if not table.is_shard:
        _write_statistics(file, table, dims[:-1])
        _write_transitions(file, table)


def _write_statistics(file: h5py.File, table: SweepTable, dims: Sequence[str]) -> None:
    for name, statistic in replicate_statistics(table).items():
        mean = "share" if table.outcomes.kinds[name] == "flag" else "mean"
        columns = {mean: statistic.mean, "se": statistic.error, "count": statistic.count}
        for what, column in columns.items():
            values = column.reshape(table.shape[:-1])
            layout.add_dataset(file, f"replicate_{what}_{name}", values, dims)
    for name, quantiles in draw_intervals(table).items():
        for what, values in quantiles.items():
            layout.add_dataset(file, f"replicate_{what}_{name}", np.asarray(values), dims)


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


class ShardNotes:
    """All that the first shard says about its recorded arrays, and the values that it stores."""

    def __init__(self, file: h5py.File, recorded: list[str]) -> None:
        dims = (dim for name in recorded for dim in layout.dims_of(file[name])[1:])
        named = json.loads(file.attrs.get(layout.CLASS_AXES, "{}")).values()
        classes = (axis for each in named for axis in ([each] if isinstance(each, str) else each))
        self.axes = list(dict.fromkeys([*dims, *classes]))
        names = [*self.axes, *(name for name in ON_GRID if name in file and name not in recorded)]
        self.datasets = {
            name: (np.asarray(file[name]), layout.dims_of(file[name])) for name in names
        }
        self.attrs = {
            name: {key: file[name].attrs[key] for key in file[name].attrs if key not in HDF5_OWN}
            for name in (*names, *recorded)
        }
        # The version too, or an older release's numbers would pass for ours.
        kept = ("recorded", "libraries", "crs", ENSEMBLE, layout.CLASS_AXES, "popsim_version")
        self.root = {key: file.attrs[key] for key in kept if key in file.attrs}
        stored = file.get(STORED_LISTS, {})
        self.lists = {digest: data[()].tobytes() for digest, data in stored.items()}

    def write(self, file: h5py.File, arrays: dict[str, Array]) -> None:
        for name, (values, dims) in self.datasets.items():
            layout.add_dataset(file, name, values, dims)
            if name in self.axes:
                layout.add_axis(file, name)
        for name, array in arrays.items():
            layout.attach(file[name], array.dims)
        for name, attrs in self.attrs.items():
            file[name].attrs.update(attrs)
        file.attrs.update(self.root)

"""Shards joined into the file that one job would have written."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from popsim.errors import InputError
from popsim.metrics.outcomes import Outcomes
from popsim.metrics.sweeps.table import SweepTable
from popsim.store import layout, sweep_file
from popsim.store.columns import read_outcomes
from popsim.store.container import PIECE, Container
from popsim.store.finding import find_inputs
from popsim.store.identity import Identity, moved_outcomes
from popsim.store.opening import opened, stored_identity
from popsim.store.recording import Array
from popsim.store.workspace import DATA, claimed, is_finished, listed, partial_folder, unfinished
from popsim.sweeps.designs.design import STORED
from popsim.sweeps.shards import Shard, parse_shard
from popsim.sweeps.work import put

# What describes the grid, besides its axes.
ON_GRID = ("probe_position_y", "probe_position_x", "habitat", "spatial_ref")
HDF5_OWN = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST")

log = logging.getLogger("popsim")


@dataclass(frozen=True)
class _Part:
    path: Path
    shard: Shard
    sweep: Identity
    attrs: dict[str, Any]


def merge_shards(paths: Sequence[Path], output: Path, force: bool = False) -> SweepTable:
    """Series and fields are copied a piece at a time. Only the metrics are held in memory."""
    parts = _one_whole_sweep(paths)
    if output.exists() and any(output.samefile(part.path) for part in parts):
        raise InputError("is one of the shards. Choose another -o.", where=str(output))
    sweep, version = _as_it_lies_here(parts[0]), parts[0].attrs["popsim_version"]
    if is_finished(output, sweep, force, version):
        log.info("%s already holds this result. To merge again, add --force.", output)
        with opened(output) as file:
            return sweep_file.read_table(file)
    with opened(parts[0].path) as file:
        dimensions = sweep_file.read_dimensions(file)
        of_a_run = {name: _array(file[name]) for name in sweep_file.recorded_names(file)}
        frame = _Frame(file)
    arrays, runs = sweep_file.spread(of_a_run, dimensions), math.prod(d.size for d in dimensions)
    table = SweepTable(dimensions, _joined(parts, runs, sweep))

    def describe(file: h5py.File) -> None:
        elapsed = sum(part.attrs["elapsed_seconds"] for part in parts)
        layout.describe_root(file, sweep, sweep_file.overall_status(table), elapsed)
        sweep_file.write_table(file, table, dimensions)
        frame.write(file, arrays)
        file.attrs["cpu"] = "; ".join(dict.fromkeys(part.attrs["cpu"] for part in parts))
        file.attrs["popsim_version"] = version  # or an older release's numbers would pass for ours

    with claimed(output, sweep, force, resume=False) as workspace:
        workspace.check_room(sum(part.path.stat().st_size for part in parts), "record.tail")
        with Container(workspace.folder / DATA, arrays) as container:
            for part in parts:
                for name, start, values in _pieces(part, of_a_run, runs):
                    container.write(name, start, values, len(dimensions))
            workspace.publish(container.finish(describe))
    return table


def _one_whole_sweep(paths: Sequence[Path]) -> list[_Part]:
    """The shards in order. Everything that is wrong with the set is named at once."""
    begun = {path: unfinished(partial_folder(path)) or unfinished(path) for path in paths}
    parts = [_part(path) for path in paths if path.is_file() or not begun[path]]
    if not parts:
        raise InputError("No shard is finished yet. Let their jobs end, or go on with --resume.")
    kin = [(part.shard.count, part.attrs["popsim_version"], part.attrs["spec"]) for part in parts]
    model = parts[kin.index(max(dict.fromkeys(kin), key=kin.count))]

    faults, found = [], dict[int, _Part]()
    for part in parts:
        if differences := _differences(part, model):
            faults.append(f"{part.path} is not of the same sweep as {model.path}: {differences}.")
        elif (other := found.setdefault(part.shard.index, part)) is not part:
            faults.append(f"Shard {part.shard} is given twice: {other.path} and {part.path}.")
    missing = set(range(model.shard.count)) - found.keys()
    folders = sorted({path.parent for path in paths}) if missing else []
    for folder in (folder for parent in folders for folder in sorted(parent.glob("*.partial"))):
        identity = unfinished(folder)
        if identity and identity.kind == "shard" and not identity.whole().differences(model.sweep):
            shard = parse_shard(identity.part)
            if shard.count == model.shard.count and shard.index in missing:
                missing.remove(shard.index)
                advice = "Let its job end, or go on with --resume."
                faults.append(f"Shard {shard} is unfinished, in {folder}. {advice}")
    if missing:
        which = _ranges(sorted(missing))
        faults.append(f"Missing, of {model.shard.count} shards counted from 0: {which}.")
    if faults:
        more = [f"And {len(faults) - 20} more."] * (len(faults) > 20)
        raise InputError("\n  ".join(["These are not one whole sweep:", *faults[:20], *more]))
    return [found[index] for index in sorted(found)]


def _part(path: Path) -> _Part:
    with opened(path) as file:
        identity = stored_identity(file)
        if identity.kind != "shard":
            cause = f"is a whole {identity.kind}, not a shard. Leave it out."
            raise InputError(cause, where=str(path))
        keys = ("popsim_version", "spec", "cpu", "elapsed_seconds")
        attrs = {key: file.attrs[key] for key in keys}
        return _Part(path, parse_shard(identity.part), identity.whole(), attrs)


def _as_it_lies_here(first: _Part) -> Identity:
    """The sweep, with the paths that its inputs have now. The shards may have run elsewhere."""
    with opened(first.path) as file:
        if STORED in file:  # these lists are copied as they are, so the paths must stay too
            return first.sweep
    found = find_inputs(first.sweep.inputs, first.path)
    return first.sweep.moved(
        {k: path for k, path in found.moves.items() if path not in found.faults}
    )


def _differences(part: _Part, model: _Part) -> str:
    found = part.sweep.differences(model.sweep)
    if part.shard.count != model.shard.count:
        found.append(f"it is one of {part.shard.count} shards, not of {model.shard.count}")
    if (version := part.attrs["popsim_version"]) != model.attrs["popsim_version"]:
        found.append(f"popsim {version} wrote it")
    return listed(found)


def _ranges(numbers: list[int]) -> str:
    """As `sbatch --array` takes them: 1,4-7."""
    spans = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ",".join(f"{span[0]}-{span[-1]}" if len(span) > 1 else f"{span[0]}" for span in spans)


def _joined(parts: Sequence[_Part], runs: int, sweep: Identity) -> Outcomes:
    whole = None
    for part in parts:
        span = part.shard.runs(runs)
        rows = slice(span.start, span.stop)
        with opened(part.path) as file:
            outcomes = moved_outcomes(read_outcomes(file), sweep.moves_since(part.sweep))
            if len(outcomes) != len(span):
                raise ValueError(f"it has {len(outcomes)} runs of {len(span)}")
            whole = whole or _room_for(outcomes, runs)
            put(whole, rows, outcomes)
            for key, column in whole.points.items():
                column[rows] = outcomes.points[key]
            assert whole.replicates is not None
            whole.replicates[rows] = outcomes.replicates
    assert whole
    return whole


def _room_for(like: Outcomes, runs: int) -> Outcomes:
    def room(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {name: np.empty(runs, column.dtype) for name, column in columns.items()}

    return Outcomes(
        model=np.empty(runs, object),
        status=np.empty(runs, object),
        params=room(like.params),
        metrics=room(like.metrics),
        kinds=like.kinds,
        warnings={},
        points=room(like.points),
        replicates=np.empty(runs, int),
    )


def _pieces(
    part: _Part, arrays: dict[str, Array], runs: int
) -> Iterator[tuple[str, int, np.ndarray]]:
    span = part.shard.runs(runs)
    with opened(part.path) as file:
        for name, array in arrays.items():
            if (dataset := file[name]).shape != (len(span), *array.shape):
                raise ValueError(f"{name} has the wrong shape")
            rows = max(PIECE // array.nbytes, 1)
            for start in range(0, len(span), rows):
                yield name, span.start + start, dataset[start : start + rows]


def _array(dataset: h5py.Dataset) -> Array:
    return Array(_dims(dataset)[1:], dataset.shape[1:], dataset.dtype.str)


def _dims(dataset: h5py.Dataset) -> tuple[str, ...]:
    return tuple(dim[0].name.removeprefix("/") for dim in dataset.dims if len(dim))


class _Frame:
    """All that the first shard says about its recorded arrays, and the values that it stores."""

    def __init__(self, file: h5py.File) -> None:
        recorded = sweep_file.recorded_names(file)
        self.axes = list(dict.fromkeys(d for name in recorded for d in _dims(file[name])[1:]))
        names = [*self.axes, *(name for name in ON_GRID if name in file and name not in recorded)]
        self.datasets = {name: (np.asarray(file[name]), _dims(file[name])) for name in names}
        self.attrs = {
            name: {key: file[name].attrs[key] for key in file[name].attrs if key not in HDF5_OWN}
            for name in (*names, *recorded)
        }
        self.root = {k: file.attrs[k] for k in ("recorded", "libraries", "crs") if k in file.attrs}
        self.lists = {digest: data[()].tobytes() for digest, data in file.get(STORED, {}).items()}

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
        sweep_file.write_lists(file, self.lists)

"""Shards joined into the file that one job would have written."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from popsim.errors import InputError
from popsim.metrics.outcomes import Outcomes
from popsim.metrics.sweeps.table import SweepTable
from popsim.store import sweep_file
from popsim.store.container import PIECE
from popsim.store.finding import find_inputs
from popsim.store.identity import Identity, moved_outcomes
from popsim.store.reader import ResultFile, opened
from popsim.store.recording import Array
from popsim.store.workspace import claimed, is_finished, listed, partial_folder, unfinished
from popsim.store.writer import publish_sweep
from popsim.sweeps.ensembles import EnsembleMaps, Write, points_of, writing_to
from popsim.sweeps.shards import Shard, parse_shard


@dataclass(frozen=True)
class _Part:
    path: Path
    shard: Shard
    sweep: Identity
    file: ResultFile  # closed, so that only its attributes can be read


def merge_shards(paths: Sequence[Path], output: Path, force: bool = False) -> SweepTable:
    """Series and fields are copied a piece at a time. Only the metrics are held in memory."""
    parts = _one_whole_sweep(paths)
    if output.exists() and any(output.samefile(part.path) for part in parts):
        raise InputError("is one of the shards. Choose another -o.", where=str(output))
    sweep = _as_it_lies_here(parts[0])
    if is_finished(output, sweep, force, parts[0].file.version):
        with opened(output) as file:
            return file.table()
    with opened(parts[0].path) as file:
        dimensions, notes = file.dimensions, file.shard_notes()
        of_a_run, of_a_point = (
            {name: Array((a := file.array(name)).dims[1:], a.shape[1:], a.dtype) for name in names}
            for names in (file.recorded, file.ensemble)
        )
    runs = math.prod(dimension.size for dimension in dimensions)
    outcomes = Outcomes.joined([_outcomes(part, runs, sweep) for part in parts])
    table = SweepTable(dimensions, outcomes)
    notes.root["cpu"] = "; ".join(dict.fromkeys(part.file.cpu for part in parts))
    with claimed(output, sweep, force, resume=False) as workspace:
        workspace.check_room(sum(part.path.stat().st_size for part in parts), "record.tail")
        maps = sweep_file.spread_over_points(of_a_point, dimensions)
        container = workspace.open_container(sweep_file.spread(of_a_run, dimensions) | maps)
        if maps:
            _join_ensembles(parts, of_a_point, table, writing_to(container))
        for part in parts:
            for name, start, values in _pieces(part, of_a_run, runs):
                container.write(name, start, values, len(dimensions))
        publish_sweep(workspace, sum(part.file.elapsed for part in parts), table, notes)
    return table


def _join_ensembles(
    parts: Sequence[_Part], arrays: dict[str, Array], table: SweepTable, write: Write
) -> None:
    """A point that one shard has finished is copied. The others are added up from their sums."""
    runs, replicates = len(table.outcomes), table.replicates
    joined = EnsembleMaps(arrays, range(runs), replicates, write)
    for part in parts:
        own = part.shard.runs(runs)
        with opened(part.path) as file:
            sums = file.open_ensembles()
            for row, point in enumerate(points_of(own, replicates)):
                if point in sums:
                    start, stop = (
                        max(point * replicates, own.start),
                        min((point + 1) * replicates, own.stop),
                    )
                    joined.add(start, np.ones(stop - start, bool), sums)
                    continue
                for name, array in arrays.items():
                    for frame in range(array.shape[0]):
                        write(name, point * array.shape[0] + frame, file.read(name, row, frame))


def _one_whole_sweep(paths: Sequence[Path]) -> list[_Part]:
    """The shards in order. Everything that is wrong with the set is named at once."""
    begun = {path: unfinished(partial_folder(path)) or unfinished(path) for path in paths}
    parts = [_part(path) for path in paths if path.is_file() or not begun[path]]
    if not parts:
        raise InputError("No shard is finished yet. Let their jobs end, or go on with --resume.")
    kin = [(part.shard.count, part.file.version, part.file.spec_text) for part in parts]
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
        identity = file.identity()
        if identity.kind != "shard":
            cause = f"is a whole {identity.kind}, not a shard. Leave it out."
            raise InputError(cause, where=str(path))
        return _Part(path, parse_shard(identity.part), identity.whole(), file)


def _as_it_lies_here(first: _Part) -> Identity:
    """The sweep, with the paths that its inputs have now. The shards may have run elsewhere."""
    with opened(first.path) as file:
        if file.has_stored_lists:  # these lists are copied as they are, so the paths must stay too
            return first.sweep
    found = find_inputs(first.sweep.inputs, first.path)
    return first.sweep.moved(
        {k: path for k, path in found.moves.items() if path not in found.faults}
    )


def _differences(part: _Part, model: _Part) -> str:
    found = part.sweep.differences(model.sweep)
    if part.shard.count != model.shard.count:
        found.append(f"it is one of {part.shard.count} shards, not of {model.shard.count}")
    if part.file.version != model.file.version:
        found.append(f"popsim {part.file.version} wrote it")
    return listed(found)


def _ranges(numbers: list[int]) -> str:
    """As `sbatch --array` takes them: 1,4-7."""
    spans = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ",".join(f"{span[0]}-{span[-1]}" if len(span) > 1 else f"{span[0]}" for span in spans)


def _outcomes(part: _Part, runs: int, sweep: Identity) -> Outcomes:
    with opened(part.path) as file:
        outcomes, wanted = file.table().outcomes, len(part.shard.runs(runs))
        if len(outcomes) != wanted:
            raise ValueError(f"it has {len(outcomes)} runs of {wanted}")
    return moved_outcomes(outcomes, sweep.moves_since(part.sweep))


def _pieces(
    part: _Part, arrays: dict[str, Array], runs: int
) -> Iterator[tuple[str, int, np.ndarray]]:
    span = part.shard.runs(runs)
    with opened(part.path) as file:
        for name, array in arrays.items():
            if file.shape(name) != (len(span), *array.shape):
                raise ValueError(f"{name} has the wrong shape")
            rows = max(PIECE // array.nbytes, 1)
            for start in range(0, len(span), rows):
                yield name, span.start + start, file.read(name, slice(start, start + rows))

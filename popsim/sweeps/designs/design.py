"""The points of a sweep. Runs are numbered through the axes, the last fastest, then by replicate.

Only the axes are held: the values of a run are worked out from its number when they are needed.
"""

import math
import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from popsim.errors import InputError, KeyPath, dotted, log, placed
from popsim.formats import limits
from popsim.formats.names import match_name
from popsim.formats.tables.records import read_table
from popsim.formats.text import excerpt, read_bytes
from popsim.formats.yaml.document import parse_value
from popsim.metrics.outcomes import distinct, objects
from popsim.models.library import builtin_names
from popsim.spec.experiment import Experiment, declaration_of
from popsim.spec.inputs import ONLY_IN_RESULT
from popsim.spec.merge import load_model
from popsim.spec.source import Override
from popsim.spec.vary import overlap
from popsim.store.finding import stored_with
from popsim.store.identity import moved_columns
from popsim.store.packing import unpack
from popsim.sweeps.designs.labels import is_label, label_column, label_key
from popsim.sweeps.designs.request import Entry, PointFile, Sample, Stored, read_request, swept_key
from popsim.sweeps.designs.values import MOST_RUNS, Range, to_column, with_full_paths
from popsim.validation import shown

MOST_AXES = 20


@dataclass(frozen=True)
class DesignAxis:
    """One key of a grid; or the keys of a list of points or of a sample, which change together."""

    entry: Entry
    columns: Mapping[KeyPath, np.ndarray]
    table: str = ""  # the file that the points are from
    lines: Sequence[int] = ()
    labels: Mapping[str, np.ndarray] = field(default_factory=dict)  # text that no run depends on

    @property
    def named_columns(self) -> dict[str, np.ndarray]:
        """The keys by their full paths, and then the labels."""
        return {**{dotted(path): column for path, column in self.columns.items()}, **self.labels}

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def where(self, index: int) -> str:
        return f"{self.table}:{self.lines[index]}" if self.table else self.entry.where


@dataclass(frozen=True)
class Design:
    axes: tuple[DesignAxis, ...]
    replicates: int
    draws: DesignAxis | None = None  # of a fit's estimates: one for each replicate

    @property
    def with_draws(self) -> tuple[DesignAxis, ...]:
        """The axes that give keys their values, in the order of `places`."""
        return self.axes if self.draws is None else (*self.axes, self.draws)

    @property
    def points(self) -> int:
        return math.prod(map(len, self.axes))

    @property
    def runs(self) -> int:
        return self.points * self.replicates

    @property
    def columns(self) -> dict[KeyPath, np.ndarray]:
        return {path: column for axis in self.with_draws for path, column in axis.columns.items()}

    def places(self, runs: np.ndarray) -> tuple[np.ndarray, ...]:
        """Where these runs are along each axis, and lastly their replicates."""
        return np.unravel_index(runs, (*map(len, self.axes), self.replicates))

    def values(self, runs: np.ndarray) -> dict[KeyPath, np.ndarray]:
        return {
            path: column[places]
            for axis, places in zip(self.with_draws, self.places(runs), strict=False)
            for path, column in axis.columns.items()
        }


def build_design(experiment: Experiment, extra: Sequence[Override] = ()) -> Design:
    entries, replicates = read_request(experiment, tuple(extra)), experiment.settings.replicates
    draws = next((_axis(experiment, entry) for entry in entries if entry.is_draws), None)
    entries = [e for e in entries if not e.is_draws]
    replicates = len(draws) if draws else replicates
    # Counted first, so that the refusal need not wait for the values.
    _check_size(experiment, entries, [getattr(e.values, "num", 1) for e in entries], replicates)
    design = Design(tuple(_axis(experiment, entry) for entry in entries), replicates)
    _check_size(experiment, entries, list(map(len, design.axes)), replicates)
    seen: list[KeyPath] = []
    for axis in design.axes:
        for path in axis.columns:
            for other in seen:
                if overlap(path, other):
                    cause = f"is already swept, as {dotted(other)}. Keep one."
                    raise InputError(cause, path, axis.entry.where)
            seen.append(path)
    return replace(design, draws=_not_swept(draws, seen)) if draws else design


def _not_swept(draws: DesignAxis, swept: Sequence[KeyPath]) -> DesignAxis:
    """An estimate that is swept is not drawn."""
    kept = {p: c for p, c in draws.columns.items() if not any(p[: len(s)] == s for s in swept)}
    if not kept:
        cause = "has nothing to draw, since every estimate is swept. Remove it."
        raise InputError(cause, where=draws.entry.where)
    return replace(draws, columns=kept)


def label(path: KeyPath, value: Any) -> Any:
    """A value as results show it: a model by its name."""
    return value.get("name", "model") if path == ("model",) and isinstance(value, dict) else value


def _check_size(
    experiment: Experiment, entries: list[Entry], lengths: list[int], replicates: int
) -> None:
    if len(entries) > MOST_AXES:
        cause = f"is one of more than {MOST_AXES} keys in a grid. Use a sample or a list of points."
        raise InputError(cause, entries[-1].at, entries[-1].where)
    if (runs := math.prod(lengths) * replicates) > MOST_RUNS:
        factors = " x ".join(f"{n:,}" for n in (*lengths, replicates) if n > 1)
        cause = f"makes {runs:,} runs ({factors}); the limit is {MOST_RUNS:,}. Use fewer values."
        if replicates >= max(lengths, default=0):
            raise experiment.source.locate(InputError(cause, ("replicates",)))
        longest = entries[lengths.index(max(lengths))]
        raise InputError(cause, longest.at, longest.where)


def _axis(experiment: Experiment, entry: Entry) -> DesignAxis:
    values, table, folder = entry.values, "", entry.folder
    lines: Sequence[int] = ()
    written: Mapping[str, Any]
    with placed(*entry.at, where=entry.where):
        if isinstance(values, Stored):
            written = _stored(experiment, values.digest)
        elif isinstance(values, Sample):
            written = _sample(values, int(experiment.settings.seed))
        elif isinstance(values, PointFile):
            written, table, lines = _point_file(experiment, values.path)
            folder = os.path.dirname(values.path)
        elif isinstance(values, Mapping):
            written = values
        else:
            assert entry.path
            written = {dotted(entry.path): values.values() if isinstance(values, Range) else values}
    columns: dict[KeyPath, np.ndarray] = {}
    labels: dict[str, np.ndarray] = {}
    for key, items in written.items():
        if not entry.path and not isinstance(values, Sample) and is_label(experiment, key, items):
            if label_key(key) in labels:
                raise InputError("is given twice. Keep one.", (key,), table or entry.where)
            labels[label_key(key)] = label_column(items)
            continue
        with placed(where=table or entry.where):
            path = _column_key(experiment, key)
        with placed(*path, where=table or entry.where):
            if path in columns:
                raise InputError("is given twice. Keep one.")
            columns[path] = _column(experiment, path, items, folder)
            if entry.path:
                _check_distinct(path, columns[path])
    if not columns:
        headings = excerpt(", ".join(written))
        cause = f"has only labels ({headings}). Add a column for a key, such as a parameter."
        raise InputError(cause, where=table or entry.where)
    return DesignAxis(entry, columns, table, lines, labels)


def _column_key(experiment: Experiment, heading: str) -> KeyPath:
    try:
        return swept_key(experiment, heading)
    except InputError as error:
        fix = f"If this column only names the points, head it {label_key(excerpt(heading))}."
        raise InputError(f"{error.cause} {fix}", error.at, error.where) from None


def _column(experiment: Experiment, path: KeyPath, items: Any, folder: str) -> np.ndarray:
    column = to_column(items)
    if column.dtype == object:
        values, places = distinct(column)
        if path == ("model",):
            return objects([_model(experiment, value, folder) for value in values])[places]
        return objects([with_full_paths(value, path[-1], folder) for value in values])[places]
    if path[0] in ("params", "define"):
        return column.astype(float, copy=False)
    with np.errstate(invalid="ignore"):
        whole = column.astype(np.int64)
    return whole if (whole == column).all() else column


def _model(experiment: Experiment, reference: Any, folder: str) -> Any:
    """A built-in model's name, or else the declaration, which needs no file any more."""
    if isinstance(reference, str) and (name := match_name(reference, builtin_names())):
        return name
    try:
        model, _ = load_model(reference, folder, experiment.source)
    except InputError as error:
        raise error if error.where else InputError(error.cause, error.at[1:]) from None
    if isinstance(reference, str):
        folder = os.path.dirname(os.path.join(folder, os.path.expanduser(reference)))
    return with_full_paths(declaration_of(model), "model", folder)


def _check_distinct(path: KeyPath, column: np.ndarray) -> None:
    if column.dtype == object:
        values, places = distinct(objects([label(path, value) for value in column]))
        repeated = [values[place] for place in np.flatnonzero(np.bincount(places) > 1)]
    else:
        ordered = column if (column[1:] > column[:-1]).all() else np.sort(column)
        repeated = ordered[1:][ordered[1:] == ordered[:-1]][:1].tolist()
    if repeated:
        advice = "Keep one; to repeat a point, set `replicates`."
        raise InputError(f"has the value {shown(repeated[0])} twice. {advice}")


def _sample(sample: Sample, seed: int) -> dict[str, np.ndarray]:
    from scipy.stats import qmc

    method = qmc.Sobol if sample.method == "sobol" else qmc.LatinHypercube
    if sample.method == "sobol" and sample.num & (sample.num - 1):
        better = 2 ** sample.num.bit_length()
        log.info("A Sobol sample is most even when `num` is a power of two, such as %d.", better)
    if sample.num * len(sample.ranges) > limits.TABLE_CELLS:
        raise InputError(f"has more than the limit of {limits.TABLE_CELLS:,} values. Lower `num`.")
    with warnings.catch_warnings(action="ignore"):
        shares = method(len(sample.ranges), rng=np.random.default_rng(seed)).random(sample.num)
    return {key: span.at(shares[:, i]) for i, (key, span) in enumerate(sample.ranges.items())}


def _point_file(experiment: Experiment, path: str) -> tuple[dict[str, Any], str, Sequence[int]]:
    if path == "-":
        data, name = sys.stdin.buffer.read(limits.TABLE_BYTES + 1), "<stdin>"
    else:
        data, name = read_bytes(Path(path), limits.TABLE_BYTES), path
    table = read_table(data, name, is_text=partial(is_label, experiment))
    if table.header is None:
        raise InputError("needs a first row that names the keys, such as r,mu.", where=table.name)
    for line in table.doubtful_comments[:3]:
        log.info("%s:%d starts with #, so it is a comment and no point.", table.name, line)
    columns: dict[str, Any] = {}
    for index, key in enumerate(table.header):
        cells = [row[index] for row in table.rows]
        if index in table.text_columns:
            if label_key(key) in columns:
                raise InputError("is given twice. Keep one.", (label_key(key),), name)
            columns[label_key(key)] = cells
            continue
        columns[key] = cells
        parsed: dict[str, Any] = {}
        for row, cell in enumerate(cells):
            if isinstance(cell, str) and cell.startswith(("[", "{")):
                if cell not in parsed:
                    parsed[cell] = parse_value(cell, f"{table.name}:{table.lines[row]}")
                cells[row] = parsed[cell]
    return columns, table.name, table.lines


def _stored(experiment: Experiment, digest: str) -> dict[str, np.ndarray]:
    data = stored_with(Path(experiment.source.document.name), digest)
    try:
        return moved_columns(unpack(data)[0], experiment.source.inputs.moves)
    except (ValueError, KeyError, TypeError, IndexError):
        raise InputError(ONLY_IN_RESULT) from None

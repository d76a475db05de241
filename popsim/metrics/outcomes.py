"""The results of any number of runs, a column at a time, so that a million points stay cheap."""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from popsim.errors import Notice

# The first three are float arrays, in which NaN is null. The others are object arrays.
Kind = Literal["number", "whole", "flag", "text", "list"]
NUMERIC = ("number", "whole", "flag")
STORED_ONLY = ("branches",)  # too long to print
ROWS_AT_ONCE = 4096  # that are turned into Python's objects, so that memory stays bounded


def objects(values: Sequence[Any]) -> np.ndarray:
    """A flat object array, even where the values are lists."""
    return np.fromiter(values, object, len(values))


def repeated(value: Any, count: int) -> np.ndarray:
    """An object array that has the one object throughout. `np.full` would copy a text each time."""
    return objects([value]).repeat(count)


def distinct(column: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """A flat column's different values, and each entry's index among them."""
    items = column.tolist()
    if items and type(items[0]) is str and items.count(items[0]) == len(items):
        return items[:1], np.zeros(len(items), "<i4")
    keys = items
    if not set(map(type, items)) <= {str, type(None)}:
        shared = {id(item): item for item in items}
        texts = {key: json.dumps(item, default=to_python) for key, item in shared.items()}
        keys = [texts[id(item)] for item in items]
    values = dict(zip(keys, items, strict=True))
    places = {key: place for place, key in enumerate(values)}
    return list(values.values()), np.fromiter(map(places.__getitem__, keys), "<i4", len(keys))


def to_python(value: np.generic | np.ndarray) -> Any:
    return value.tolist()


def nulls(kind: Kind, count: int) -> np.ndarray:
    return np.full(count, np.nan) if kind in NUMERIC else np.full(count, None, object)


def python_values(column: np.ndarray, kind: Kind = "number") -> list[Any]:
    """A column as strict JSON has it: None in the place of NaN and infinity."""
    if column.dtype.kind != "f":
        return column.tolist()
    missing = ~np.isfinite(column)
    typed = {"whole": np.int64, "flag": bool}.get(kind, float)
    values = np.where(missing, 0, column).astype(typed).astype(object)
    values[missing] = None
    return values.tolist()


@dataclass
class Outcomes:
    """Every array has one entry a run."""

    model: np.ndarray
    status: np.ndarray  # ok, diverged, or (in a sweep) failed
    params: dict[str, np.ndarray]
    metrics: dict[str, np.ndarray]
    kinds: dict[str, Kind]
    warnings: dict[int, list[Notice]]  # by run, for the runs that have any
    points: dict[str, np.ndarray] = field(default_factory=dict)  # a sweep's keys and their values
    replicates: np.ndarray | None = None  # None: not a sweep

    def __len__(self) -> int:
        return len(self.status)

    def put(self, rows: np.ndarray | slice, source: Outcomes) -> None:
        """Copy all of `source` to these rows, which have no warnings yet."""
        self.model[rows], self.status[rows] = source.model, source.status
        for own, given in ((self.params, source.params), (self.metrics, source.metrics)):
            for name, column in given.items():
                own[name][rows] = column
        for run, notices in source.warnings.items():
            self.warnings[rows.start + run if isinstance(rows, slice) else int(rows[run])] = notices

    @classmethod
    def joined(cls, parts: Sequence[Outcomes]) -> Outcomes:
        """The runs of each part in turn. All parts have the same columns."""

        def join(columns: list[Any]) -> Any:
            if isinstance(columns[0], dict):
                return {name: join([each[name] for each in columns]) for name in columns[0]}
            return None if columns[0] is None else np.concatenate(columns)

        starts = zip(itertools.accumulate(map(len, parts), initial=0), parts, strict=False)
        warnings = {start + run: n for start, part in starts for run, n in part.warnings.items()}
        names = vars(parts[0]).keys() - {"kinds", "warnings"}
        columns = {name: join([getattr(part, name) for part in parts]) for name in names}
        return cls(**columns, kinds=parts[0].kinds, warnings=warnings)

    def value(self, metric: str, run: int = 0) -> Any:
        return python_values(self.metrics[metric][run : run + 1], self.kinds[metric])[0]

    def rows(self, start: int = 0, stop: int | None = None) -> Iterator[dict[str, Any]]:
        """Each run as it is printed, but for `output`."""
        stop = len(self) if stop is None else stop
        for first in range(start, stop, ROWS_AT_ONCE):
            part = slice(first, min(first + ROWS_AT_ONCE, stop))
            params = {name: python_values(column[part]) for name, column in self.params.items()}
            points = {key: python_values(column[part]) for key, column in self.points.items()}
            metrics = {
                name: python_values(column[part], self.kinds[name])
                for name, column in self.metrics.items()
                if name not in STORED_ONLY
            }
            for i, run in enumerate(range(part.start, part.stop)):
                row = {"model": self.model[run], "status": self.status[run]}
                if self.replicates is not None:
                    row["point"] = {key: values[i] for key, values in points.items()}
                    row["replicate"] = int(self.replicates[run])
                row["params"] = {
                    k: values[i] for k, values in params.items() if values[i] is not None
                }
                row["metrics"] = {name: values[i] for name, values in metrics.items()}
                row["warnings"] = [vars(notice).copy() for notice in self.warnings.get(run, ())]
                yield row

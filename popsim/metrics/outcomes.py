"""The results of any number of runs, a column at a time, so that a million points stay cheap."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from popsim.errors import Notice

# The first three are float arrays, in which NaN is null. The others are object arrays.
Kind = Literal["number", "whole", "flag", "text", "list"]
NUMERIC = ("number", "whole", "flag")
STORED_ONLY = ("branches",)  # too long to print


def objects(values: Sequence[Any]) -> np.ndarray:
    """A flat object array, even where the values are lists."""
    return np.fromiter(values, object, len(values))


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

    def value(self, metric: str, run: int = 0) -> Any:
        return python_values(self.metrics[metric][run : run + 1], self.kinds[metric])[0]

    def rows(self, start: int = 0, stop: int | None = None) -> Iterator[dict[str, Any]]:
        """Each run as it is printed, but for `output`."""
        stop = len(self) if stop is None else stop
        for first in range(start, stop, 4096):
            part = slice(first, min(first + 4096, stop))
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

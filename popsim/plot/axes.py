"""A sweep's leading axes, or the parts of them that a figure shows."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from popsim.metrics.outcomes import objects
from popsim.metrics.sweeps.table import LABELS, REPLICATE
from popsim.store.reader import ResultFile


@dataclass(frozen=True, eq=False)
class SweptAxis:
    """One swept key; or a list of points, whose keys change together; or the replicates."""

    name: str  # of the column that stands for it
    columns: Mapping[str, np.ndarray]  # floats or text, by name, in full
    keys: Mapping[str, str]  # each column's name, by its key in a spec
    indices: np.ndarray  # the chosen part

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def values(self) -> np.ndarray:
        return self.columns[self.name][self.indices]

    @property
    def numeric(self) -> bool:
        return self.columns[self.name].dtype.kind == "f"

    @property
    def scattered(self) -> bool:
        """Whether other keys change along it too, so that neighbours must not be joined."""
        return len(self.changing) > 1

    @property
    def changing(self) -> list[str]:
        """The keys that take several values in the chosen part."""
        chosen = {key: self.columns[name][self.indices] for key, name in self.keys.items()}
        swept = {key: values for key, values in chosen.items() if not key.startswith(LABELS)}
        return [key for key, values in swept.items() if (values != values[0]).any()]

    @property
    def spellings(self) -> dict[str, str]:
        """Each column's name, by what a user may call it."""
        return {**{name: name for name in self.columns}, **self.keys}

    def part(self, places: Any) -> SweptAxis:
        return replace(self, indices=self.indices[places])

    def by(self, name: str) -> SweptAxis:
        return replace(self, name=name)

    def caption(self) -> str:
        """Of its first point."""
        values = {name: self.columns[name][self.indices[0]] for name in self.keys.values()}
        return ", ".join(v if isinstance(v, str) else f"{n} = {v:g}" for n, v in values.items())


def read_axes(file: ResultFile) -> Iterator[SweptAxis]:
    for dimension in file.dimensions:
        own = [dimension.name] * (dimension.name == REPLICATE)  # which stands for its draws
        names = dict.fromkeys([*own, *dimension.coordinates.values(), dimension.name])
        columns = {name: _column(file.read(name)) for name in names}
        yield SweptAxis(
            next(iter(names)), columns, dimension.coordinates, np.arange(dimension.size)
        )


def _column(values: np.ndarray) -> np.ndarray:
    return objects(list(map(_readable, values))) if values.dtype == object else values.astype(float)


def _readable(text: str) -> str:
    """A swept kernel or start is stored as JSON, and is shown as in "laplace, scale 1"."""
    if not text.startswith("{"):
        return text
    return re.sub(r'"(kernel|shape)": (?=")|[":]', "", text[1:-1])

"""The part of a dataset that is to be exported, read one map or row at a time."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from popsim.errors import InputError
from popsim.export.fit_tables import FIT_TABLES
from popsim.formats.names import match_name, suggestion
from popsim.metrics.sweeps.table import POINT
from popsim.plot import choosing
from popsim.plot.results import Selection


@dataclass(frozen=True, eq=False)
class Along:
    """The chosen places along one axis. A list of points has several columns of labels."""

    name: str
    indices: Sequence[int]
    columns: Mapping[str, np.ndarray]

    def labels(self, place: int) -> dict[str, Any]:
        return {key: column[place : place + 1].tolist()[0] for key, column in self.columns.items()}


@dataclass(frozen=True, eq=False)
class Cube:
    result: Selection
    name: str
    outer: tuple[Along, ...]  # the swept keys, time and classes
    inner: tuple[Along, ...]  # y and x, or else the last axis if it is read whole

    @property
    def is_plane(self) -> bool:
        return [axis.name for axis in self.inner] == ["y", "x"] and self.result.spatial

    @cached_property
    def habitat(self) -> np.ndarray | None:
        is_mapped = self.inner and self.inner[-1].name == "x" and self.name != "habitat"
        if is_mapped and "habitat" in self.result:
            return self.result.coordinate("habitat") != 0
        return None

    def pieces(self) -> Iterator[tuple[tuple[int, ...], dict[str, Any], np.ndarray]]:
        """Each with its place and its labels along the outer axes. NaN is null, or no habitat."""
        habitat, file = self.habitat, self.result.file
        for places in itertools.product(*(range(len(axis.indices)) for axis in self.outer)):
            pairs = list(zip(self.outer, places, strict=True))
            with self.result.reading(self.name):
                values = file.read(self.name, *(int(axis.indices[place]) for axis, place in pairs))
            if values.dtype.kind == "i" and (
                self.name == "cell" or self.name in self.result.metrics
            ):
                values = np.where(values < 0, np.nan, values)
            labels = {k: label for axis, place in pairs for k, label in axis.labels(place).items()}
            yield places, labels, values if habitat is None else np.where(habitat, values, np.nan)


def exportable(result: Selection) -> list[str]:
    file = result.file
    series = [name for name in file.names if file.dims(name)[-1:] == ("step",) and name != "step"]
    maps = [name for name in file.names if {"time", "x", "probe"} & set(file.dims(name))]
    numbers = [name for name, kind in result.metrics.items() if kind != "text"]
    return [
        *dict.fromkeys(n for n in (*maps, *series, *numbers) if not n.startswith("probe_position"))
    ]


def cube_of(result: Selection, written: str | None, times: Sequence[float]) -> Cube:
    known = exportable(result)
    base, _, picked = (written or "").removesuffix("]").partition("[")
    if not written or (name := match_name(base, known)) is None:
        advice = suggestion(base, [*FIT_TABLES * (result.file.kind == "fit"), *known])
        if match_name(base, result.variables):
            advice = f"Set `record: {{fields: true}}` and run it again. {advice}"
        elif base.startswith(("occupancy", "ensemble")) and not result.file.ensemble:
            advice = "Ensemble maps come from `popsim sweep`, with `record: {ensemble: true}`."
        raise result.refusal(
            f"has no {written}. {advice}" if written else f"needs --variable. {advice}"
        )
    swept = dict(
        zip((dimension.name for dimension in result.file.dimensions), result.axes, strict=True)
    )
    axes = []
    for dim in result.file.dims(name):
        indices: Any = swept[dim].indices if dim in swept else np.arange(result.file.shape(dim)[0])
        if dim == "time" and times:
            indices = np.array([choosing.frame_at(result, time, "--time") for time in times])
        elif picked and dim == result.classes_of(name):
            labels = list(map(str, result.coordinate(dim)))
            if (label := match_name(picked, labels)) is None:
                raise result.refusal(f"has no class {picked}. {suggestion(picked, labels)}")
            indices, picked = np.array([labels.index(label)]), ""
        keys = swept[dim].keys.values() if dim == POINT and dim in swept else [dim]
        axes.append(Along(dim, indices, {key: result.coordinate(key)[indices] for key in keys}))
    if picked:
        raise result.refusal(f"has no classes in {name}. Remove [{picked}].")
    if times and "time" not in result.file.dims(name):
        raise InputError(
            f"does not apply to {name}, which has no frames. Remove it.", where="--time"
        )
    whole = sum(axis.name in (("y", "x") if result.spatial else ()) for axis in axes)
    whole = whole or int(bool(axes) and axes[-1].name in ("step", "probe"))
    return Cube(result, name, tuple(axes[: len(axes) - whole]), tuple(axes[len(axes) - whole :]))

"""Result files as figures see them: open, narrowed to some points, and read a slice at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from popsim.errors import InputError
from popsim.formats.yaml.document import parse_document
from popsim.metrics.sweeps.table import LABELS, REPLICATE
from popsim.plot import rebuilding
from popsim.plot.axes import SweptAxis, read_axes
from popsim.store.reader import ResultFile, opened


@dataclass(frozen=True, eq=False)
class Selection:
    """A run has no `axes`. A sweep has one a swept key, then one for replicates if it has any."""

    file: ResultFile
    where: str
    label: str
    stored: Mapping[str, Any]  # the spec
    axes: tuple[SweptAxis, ...] = ()
    picks: tuple[str, ...] = ()  # classes that count as variables too, such as N[adult]

    def __contains__(self, dataset: str) -> bool:
        return dataset in self.file

    @cached_property
    def spec(self) -> Mapping[str, Any]:
        """Resolved, at the first point."""
        return rebuilding.spec_at(self.where, self.stored, self.point())

    @property
    def model(self) -> Mapping[str, Any]:
        return self.spec["model"]

    @property
    def form(self) -> str:
        if self.model.get("rules"):
            return "automaton"
        return "flow" if self.model.get("rate") else "map"

    @property
    def variables(self) -> list[str]:
        return list(self.model.get("state") or self.model["states"]) + list(self.picks)

    def classes_of(self, variable: str) -> str:
        """The name of its set, or ""."""
        return self.file.class_axes.get(variable, "")

    def sets_of(self, parameter: str) -> list[str]:
        """Those of its entries, as (to, from)."""
        return self.file.class_axes.get(f"params.{parameter}", [])

    @property
    def class_names(self) -> list[str]:
        classed = (variable for variable in self.variables if self.classes_of(variable))
        return [f"{v}[{label}]" for v in classed for label in self.coordinate(self.classes_of(v))]

    @property
    def populations(self) -> list[str]:
        """All but an automaton's background."""
        return self.variables[self.form == "automaton" :]

    @property
    def spatial(self) -> bool:
        return self.spec["space"] != "none"

    @property
    def lattice(self) -> bool:
        kernels = [section["kernel"] for section in self.spec.get("dispersal", {}).values()]
        of_sites = self.form == "automaton" or "neighbours" in kernels
        return self.spatial and (of_sites or "shape" in self.spec["space"])

    @property
    def dimensions(self) -> int:
        """Of the recorded fields; 0 if there are none."""
        name = "cell" if self.form == "automaton" else self.variables[0]
        return len(self.shape(name)) - 1 if name in self else 0

    @property
    def dt(self) -> float:
        return self.spec.get("dt") or 1

    @property
    def first_step(self) -> int:
        """Of the series. Where a sweep's runs differ in length, the file counts from their ends."""
        return int(self.coordinate("step", 0)) + self.spec["steps"] * self.file.steps_count_from_end

    @property
    def clock(self) -> str:
        return "time" if self.form == "flow" else "step"

    @property
    def metrics(self) -> dict[str, str]:
        """The kind of each metric that is a single value."""
        return {name: kind for name, kind in self.file.metric_kinds.items() if kind != "list"}

    @property
    def free(self) -> list[SweptAxis]:
        """The swept keys that still have several values."""
        return [axis for axis in self.axes if len(axis) > 1 and axis.name != REPLICATE]

    @property
    def replicates(self) -> int:
        return math.prod(len(axis) for axis in self.axes if axis.name == REPLICATE)

    @property
    def has_draws(self) -> bool:
        """Whether its replicates are draws of a fit's estimates."""
        return any(axis.name == REPLICATE and axis.keys for axis in self.axes)

    @property
    def replicate_word(self) -> str:
        return "draws" if self.has_draws else "replicates"

    @property
    def band(self) -> float:
        """The percentage of its replicates that a band holds. That of draws is an interval."""
        return 95 if self.has_draws else 90

    @property
    def diverged(self) -> bool:
        if "point_status" in self:
            return bool((self.read("point_status") != "ok").any())
        return self.file.status != "ok"

    @property
    def warnings(self) -> set[str]:
        """The codes that any of the chosen points earned."""
        runs, kept = self.coordinate("warning_run"), True
        if self.axes:
            places = np.unravel_index(runs, self.file.shape("point_status"))
            chosen = [np.isin(p, axis.indices) for p, axis in zip(places, self.axes, strict=True)]
            kept = np.all(chosen, axis=0)
        return set(self.coordinate("warning_code")[kept].ravel())

    def direction(self, axis: str) -> str:
        """What to call `x` or `y`. A lattice counts sites, unless a raster gave it coordinates."""
        if (
            not self.lattice
            or "shape" not in self.spec["space"]
            or (axis in self and self.coordinate(axis, 0) != 0)
        ):
            return axis
        return (
            "site" if len(self.spec["space"]["shape"]) == 1 else {"x": "column", "y": "row"}[axis]
        )

    def name_and_about(self, name: str) -> tuple[str, str]:
        """Of a swept key. For an entry of a list or a matrix: its parameter, and which it is."""
        for key in (key for axis in self.axes for key, own in axis.keys.items() if own == name):
            match key.split("."):
                case ["params", parameter, *places] if len(places) == len(self.sets_of(parameter)):
                    labels = map(self._class_label, self.sets_of(parameter), places)
                    if entry := " from ".join(labels):
                        return parameter, "to " * (len(places) - 1) + entry
        return name, self.about(name)

    def about(self, name: str) -> str:
        """What the model says of a variable or a parameter."""
        for section in ("state", "states", "params"):
            entries = self.model.get(section)
            if isinstance(entries, Mapping) and isinstance(entries.get(name), Mapping):
                return entries[name].get("about", "")
        return ""

    def _class_label(self, classes: str, written: str) -> str:
        labels = self.coordinate(classes).tolist()
        label = labels[int(written)] if written.isdecimal() and written not in labels else written
        return f"{label:.3g}" if isinstance(label, float) else str(label)

    def axis(self, name: str) -> SweptAxis:
        return next(axis for axis in self.axes if axis.name == name)

    def point(self) -> dict[str, Any]:
        """The swept keys' values at the first point, as a spec would give them."""
        if not self.axes:
            return {}
        shape = self.file.shape("point_status")
        point = self.file.point(int(np.ravel_multi_index([a.indices[0] for a in self.axes], shape)))
        return {key: value for key, value in point.items() if not key.startswith(LABELS)}

    def parameters(self) -> dict[str, Any]:
        """With `define`, at the first point."""
        return {**self.spec.get("define", {}), **self.spec.get("params", {})}

    def unlabelled(self) -> Selection:
        return replace(self, label="")

    def narrowed(self, *axes: SweptAxis) -> Selection:
        changed = {name: axis for axis in axes for name in axis.columns}
        return replace(self, axes=tuple(changed.get(axis.name, axis) for axis in self.axes))

    def single(self) -> Selection:
        """The first point and replicate."""
        return self.narrowed(*(axis.part([0]) for axis in self.axes))

    def split(self, axes: Sequence[SweptAxis]) -> Iterator[Selection]:
        """A result for each combination of these axes' values, which its label then names."""
        for places in itertools.product(*(range(len(axis)) for axis in axes)):
            parts = [axis.part([place]) for axis, place in zip(axes, places, strict=True)]
            label = ", ".join(filter(None, [self.label, *(part.caption() for part in parts)]))
            yield replace(self.narrowed(*parts), label=label)

    def coordinate(self, name: str, index: Any = ()) -> np.ndarray:
        """A dataset that all points share. One with classes is summed over them, or picked from."""
        index = index if isinstance(index, tuple) else (index,)
        dataset, _, picked = name.removesuffix("]").partition("[")
        if (found := self._class_axis(dataset)) is None:
            if picked:
                raise self.refusal(f"has no {dataset} for each class. Try --kind structure.")
            with self.reading(name):
                return self.file.read(name, *index)
        axis, classes = found
        before, labels = (*index, *[slice(None)] * axis)[:axis], self.coordinate(classes)
        chosen = list(map(str, labels)).index(picked) if picked else slice(None)
        with self.reading(name):
            values = self.file.read(dataset, *before, chosen, *index[axis:])
        width = self.file.cell_size(classes) if labels.dtype.kind == "f" else 1
        return values if picked else values.sum(sum(isinstance(i, slice) for i in before)) * width

    def with_classes(self, variable: str, frame: int) -> np.ndarray:
        """Of the first point and replicate."""
        with self.reading(variable):
            return self.file.read(variable, *(int(axis.indices[0]) for axis in self.axes), frame)

    def _class_axis(self, dataset: str) -> tuple[int, str] | None:
        """Its place and its name, in a variable's frames or in its states at equilibria."""
        variable = dataset if dataset in self.file.class_axes else dataset.partition("_state_")[2]
        classes = self.classes_of(variable) if variable and dataset in self else ""
        dims = self.file.dims(dataset) if classes else ()
        return (dims.index(classes), classes) if classes in dims else None

    def read(self, name: str, *inner: Any) -> np.ndarray:
        """With every leading axis, in full. `inner` indexes the axes that follow."""
        box = [_span(axis.indices) for axis in self.axes]
        values = self.coordinate(name, (*box, *inner))
        for number, (axis, span) in enumerate(zip(self.axes, box, strict=True)):
            if values.shape[number] != len(axis) or (np.diff(axis.indices) < 0).any():
                values = values.take((axis.indices - span.start) // span.step, number)
        return values

    def along(self, name: str, *inner: Any, axes: Sequence[SweptAxis] = ()) -> np.ndarray:
        """As (*axes, replicate, *inner). Every other swept key must be down to one value."""
        values = self.read(name, *inner)
        names = [axis.name for axis in self.axes]
        values = np.moveaxis(values, [names.index(axis.name) for axis in axes], range(len(axes)))
        return values.reshape(*map(len, axes), self.replicates, *values.shape[len(names) :])

    def first(self, name: str, *inner: Any) -> np.ndarray:
        """Of the first point and replicate."""
        return self.coordinate(name, (*(int(axis.indices[0]) for axis in self.axes), *inner))

    def shape(self, name: str) -> tuple[int, ...]:
        """Without the leading axes, or that of any classes."""
        with self.reading(name):
            shape = list(self.file.shape(dataset := name.partition("[")[0]))
        if found := self._class_axis(dataset):
            del shape[found[0]]
        return tuple(shape[len(self.axes) :])

    def refusal(self, cause: str) -> InputError:
        return InputError(cause, where=self.where)

    @contextmanager
    def reading(self, name: str) -> Iterator[None]:
        try:
            yield
        except (OSError, KeyError, ValueError, IndexError):
            cause = f"is damaged ({name} cannot be read). Copy it again, or repeat the run."
            raise self.refusal(cause) from None


def _span(indices: np.ndarray) -> slice:
    """The sparsest slice that holds the indices."""
    low = int(indices.min())
    return slice(low, int(indices.max()) + 1, int(np.gcd.reduce(indices - low)) or 1)


@contextmanager
def open_results(paths: Sequence[Path], labels: Sequence[str] = ()) -> Iterator[list[Selection]]:
    """Several files are labelled by their names, unless there are `labels`."""
    if labels and len(labels) != len(paths):
        cause = f"is given {len(labels)} time(s) for {len(paths)} file(s). Give one for each."
        raise InputError(cause, where="--label")
    stems = [path.stem for path in paths]
    names = stems if len(set(stems)) == len(stems) else [str(path) for path in paths]
    with ExitStack() as opening:
        results = [
            _describe(opening.enter_context(opened(path)), str(path), label)
            for path, label in zip(paths, labels or (names if paths[1:] else [""]), strict=True)
        ]
        files = opening.pop_all()
    # From here on `opened` must not see errors: it would blame them on the last file.
    try:
        yield results
    finally:
        files.close()


def _describe(file: ResultFile, where: str, label: str) -> Selection:
    if file.kind == "shard":
        raise InputError("is one shard of a sweep. Join them first: popsim merge.", where=where)
    spec = parse_document(file.spec_text, "its spec").data
    return Selection(file, where, label, spec, tuple(read_axes(file)))

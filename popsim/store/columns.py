"""Outcomes as datasets, and back again.

Scalar metrics and lists stand at the root, where xarray finds them, on the sweep's axes if there
are any. The group `runs` holds what else a printed row needs, with one entry a run.
"""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import h5py
import numpy as np

from popsim.errors import Notice
from popsim.metrics.outcomes import Kind, Outcomes, distinct, objects, python_values
from popsim.store.layout import OF, add_axis, add_dataset

# The axis of each list, which is also how its columns' names begin; then each key of its records.
LISTS: dict[str, tuple[str, dict[str, str]]] = {
    "equilibria": ("equilibrium", {"state": "state", "stable": "flag", "eigenvalues": "pairs"}),
    "bifurcations": (
        "bifurcation",
        {
            "type": "text",
            "value": "number",
            "period": "whole",
            "state": "state",
            "wavelength": "number",
        },
    ),
    "branches": (
        "branch",
        {
            "index": "whole",
            "value": "number",
            "period": "whole",
            "stable": "flag",
            "state": "state",
        },
    ),
    "convergence": ("convergence", {"metric": "text", "dx": "number", "extent": "number"}),
    "sensitivity": (
        "sensitivity",
        {
            "parameter": "text",
            "index": "index",
            "value": "number",
            "sensitivity": "number",
            "elasticity": "number",
        },
    ),
}
ENDS = ("to", "from")  # the columns of an index
BY_COMPONENT = ("stable_structure", "reproductive_value")  # lists of plain numbers
OPTIONAL = ("wavelength",)  # keys that have a column only if some record has them
PARTS = ("real", "imag")


def write_outcomes(file: h5py.File, outcomes: Outcomes, dims: Sequence[str] = ()) -> None:
    """The axes `dims` must be there already. Runs fill them in order, the last axis fastest."""
    shape = tuple(len(file[dim]) for dim in dims)
    for name, column in outcomes.metrics.items():
        if name in BY_COMPONENT and outcomes.kinds[name] == "list":
            _write_by_class(file, name, column.tolist(), dims, shape, "")
        elif outcomes.kinds[name] == "list":
            _write_list(file, name, column, dims, shape)
        else:
            write_column(file, name, column.reshape(shape), outcomes.kinds[name], dims)
    if outcomes.replicates is not None:
        write_column(file, "point_status", outcomes.status.reshape(shape), "text", dims)

    notices = [(run, n) for run in sorted(outcomes.warnings) for n in outcomes.warnings[run]]
    add_axis(file, "warning", np.arange(len(notices)))
    add_dataset(file, "warning_run", np.array([run for run, _ in notices], int), ["warning"])
    for key in ("code", "message"):
        write_column(
            file, f"warning_{key}", objects([vars(n)[key] for _, n in notices]), "text", ["warning"]
        )

    runs = file.create_group("runs", track_order=True)
    runs.attrs.update(metrics=json.dumps(outcomes.kinds), points=json.dumps(list(outcomes.points)))
    runs.attrs["params"] = json.dumps(list(outcomes.params))
    columns = {"model": outcomes.model, "status": outcomes.status, "replicate": outcomes.replicates}
    columns |= {f"param_{i}": column for i, column in enumerate(outcomes.params.values())}
    columns |= {f"point_{i}": column for i, column in enumerate(outcomes.points.values())}
    for name, values in columns.items():
        if values is not None:
            _write_compact(runs, name, values)


def read_outcomes(file: h5py.File) -> Outcomes:
    runs = file["runs"]
    kinds: dict[str, Kind] = json.loads(runs.attrs["metrics"])
    warnings: dict[int, list[Notice]] = {}
    texts = (_read_column(file[f"warning_{key}"], "text") for key in ("code", "message"))
    for run, code, message in zip(file["warning_run"][()].tolist(), *texts, strict=True):
        warnings.setdefault(run, []).append(Notice(code, message))
    return Outcomes(
        model=_read_compact(runs["model"]),
        status=_read_compact(runs["status"]),
        params=read_named(file, "param"),
        metrics={
            name: _read_list(file, name) if kind == "list" else _read_column(file[name], kind)
            for name, kind in kinds.items()
        },
        kinds=kinds,
        warnings=warnings,
        points=read_named(file, "point"),
        replicates=_read_compact(runs["replicate"]) if "replicate" in runs else None,
    )


def read_named(file: h5py.File, kind: str, runs: slice = slice(None)) -> dict[str, np.ndarray]:
    """The column of each `param`, or of each key of a `point`."""
    names = enumerate(json.loads(file["runs"].attrs[f"{kind}s"]))
    return {name: _read_compact(file[f"runs/{kind}_{i}"], runs) for i, name in names}


def write_column(
    file: h5py.File, name: str, values: np.ndarray, kind: str, dims: Sequence[str]
) -> None:
    """Null is NaN; for a flag -1, and for text the empty string."""
    if kind == "text":
        different, places = distinct(values.ravel())
        text = objects([(value or "").replace("\0", "") for value in different])[places]
        add_dataset(file, name, text.reshape(values.shape), dims)
    elif kind == "flag":
        flags = np.nan_to_num(values.astype(float), nan=-1).astype(np.int8)
        add_dataset(file, name, flags, dims).attrs["_FillValue"] = np.int8(-1)
    else:
        add_dataset(file, name, values.astype(float), dims)


def _read_column(dataset: h5py.Dataset, kind: str) -> np.ndarray:
    if kind == "text":
        shared: dict[bytes, str | None] = {b"": None}
        texts = np.asarray(dataset[()], object).ravel()
        return objects(
            [shared[t] if t in shared else shared.setdefault(t, t.decode()) for t in texts]
        )
    values = np.asarray(dataset[()], float).ravel()
    return np.where(values < 0, np.nan, values) if kind == "flag" else values


def _write_compact(group: h5py.Group, name: str, values: np.ndarray) -> None:
    """Numbers as they are. Anything else as an index into a JSON list of its distinct values."""
    if values.dtype != object:
        add_dataset(group, name, values, ())
        return
    different, places = distinct(values)
    add_dataset(group, name, places, ()).attrs["values"] = json.dumps(different)


def _read_compact(dataset: h5py.Dataset, runs: slice = slice(None)) -> np.ndarray:
    if "values" not in dataset.attrs:
        return dataset[runs]
    return objects(json.loads(dataset.attrs["values"]))[dataset[runs]]


def _write_by_class(
    file: h5py.File, name: str, lists: list[Any], dims: Sequence[str], shape: Any, variable: str
) -> None:
    """Along a last axis, which `layout.attach_classes` names. A null list is all NaN."""
    padded = np.full((len(lists), max((np.size(items) for items in lists), default=0)), np.nan)
    for row, items in zip(padded, lists, strict=True):
        row[: np.size(items)] = items
    add_dataset(file, name, padded.reshape(*shape, padded.shape[1]), dims).attrs[OF] = variable


def _read_by_class(dataset: h5py.Dataset) -> list[list[float] | None]:
    rows = dataset[()].reshape(math.prod(dataset.shape[:-1]), dataset.shape[-1])
    return [row[~np.isnan(row)].tolist() or None for row in rows]


def _write_list(
    file: h5py.File, name: str, lists: np.ndarray, dims: Sequence[str], shape: tuple[int, ...]
) -> None:
    """A column a key, padded with nulls to the longest list. A null list has the count NaN."""
    axis, keys = LISTS[name]
    counts = np.array([np.nan if items is None else len(items) for items in lists])
    records = [record for items in lists for record in items or ()]
    filled = np.arange(np.nan_to_num(counts).max()) < counts[:, None]
    add_axis(file, axis, np.arange(filled.shape[1]))
    write_column(file, f"{axis}_count", counts.reshape(shape), "whole", dims)

    def column(key: str, values: list[Any], kind: str, inner: Mapping[str, int]) -> None:
        padded = np.full(
            (*filled.shape, *inner.values()), None, object if kind == "text" else float
        )
        if values:
            padded[filled] = np.array(values, padded.dtype)
        whole = padded.reshape(*shape, *padded.shape[1:])
        write_column(file, f"{axis}_{key}", whole, kind, [*dims, axis, *inner])

    for key, kind in keys.items():
        if key in OPTIONAL and not any(key in record for record in records):
            continue
        values = [record.get(key) for record in records]
        if kind == "state":
            for variable in dict.fromkeys(v for state in values for v in state):
                own = [state.get(variable) for state in values]
                if not any(isinstance(value, list) for value in own):
                    column(f"state_{variable}", own, "number", {})
                    continue
                lists = np.full(filled.shape, None, object)
                lists[filled] = objects(own)
                place = [*dims, axis], (*shape, filled.shape[1]), variable
                _write_by_class(file, f"{axis}_state_{variable}", lists.ravel().tolist(), *place)
        elif kind == "index":
            for side, end in enumerate(ENDS):
                column(end, [(*index, None, None)[side] for index in values], "whole", {})
        elif kind == "pairs":
            longest = max(map(len, values), default=0)
            add_axis(file, "eigenvalue", np.arange(longest))
            for index, part in enumerate(PARTS):
                rows = [
                    [pair[index] for pair in pairs] + [None] * (longest - len(pairs))
                    for pairs in values
                ]
                column(f"eigenvalue_{part}", rows, "number", {"eigenvalue": longest})
        else:
            column(key, values, kind, {})


def _read_list(file: h5py.File, name: str) -> np.ndarray:
    if name in BY_COMPONENT:
        return objects(_read_by_class(file[name]))
    axis, keys = LISTS[name]
    counts = python_values(_read_column(file[f"{axis}_count"], "whole"), "whole")
    longest = len(file[axis])

    def column(key: str, kind: Any) -> list[Any]:
        if OF in (dataset := file[f"{axis}_{key}"]).attrs:
            return _read_by_class(dataset)
        return python_values(_read_column(dataset, kind), kind)

    columns: dict[str, list[Any]] = {}
    for key, kind in keys.items():
        if kind == "state":
            prefix = f"{axis}_state_"
            states = {
                n.removeprefix(prefix): column(n[len(axis) + 1 :], "number")
                for n in file
                if n.startswith(prefix)
            }
            rows = zip(*states.values(), strict=True)
            columns[key] = [
                {v: x for v, x in zip(states, row, strict=True) if x is not None} for row in rows
            ]
        elif kind == "index":
            ends = zip(*(column(end, "whole") for end in ENDS), strict=True)
            columns[key] = [[end for end in index if end is not None] for index in ends]
        elif kind == "pairs":
            width = len(file["eigenvalue"])
            pairs = list(
                map(list, zip(*(column(f"eigenvalue_{p}", "number") for p in PARTS), strict=True))
            )
            starts = (record * width for record in range(len(counts) * longest))
            columns[key] = [[p for p in pairs[i : i + width] if p[0] is not None] for i in starts]
        elif key not in OPTIONAL or f"{axis}_{key}" in file:
            columns[key] = column(key, kind)
    return objects(
        [
            None
            if count is None
            else [{k: c[run * longest + i] for k, c in columns.items()} for i in range(count)]
            for run, count in enumerate(counts)
        ]
    )

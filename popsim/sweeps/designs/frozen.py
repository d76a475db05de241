"""The spec that repeats a sweep, wherever and whenever it is read."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from popsim.errors import InputError, KeyPath, dotted
from popsim.formats.yaml.document import Document
from popsim.metrics.outcomes import distinct
from popsim.spec.experiment import Experiment, declaration_of
from popsim.spec.merge import merge
from popsim.spec.resolve import resolve
from popsim.spec.source import Source
from popsim.spec.vary import quantity_at, vary
from popsim.store.identity import moved_columns
from popsim.store.packing import pack
from popsim.sweeps.designs.design import Design, DesignAxis
from popsim.sweeps.designs.request import DRAWS, POINTS, SAMPLE, PointFile, Sample, Stored
from popsim.sweeps.designs.values import Range
from popsim.validation import plain

MOST_LISTED = 500  # values of one axis that are written into the spec itself
MOST_CHARACTERS = 40 * MOST_LISTED  # of those values, which may be whole models
MOST_TRIED = 8  # values of one key with which a stored spec is tried out


@dataclass(frozen=True)
class Frozen:
    spec: dict[str, Any]
    lists: dict[str, bytes]  # the values that it calls `stored`, by their digest
    # Of samples, which another SciPy might draw differently, and of stored lists of files.
    hashes: dict[str, str]


def freeze(experiment: Experiment, design: Design) -> Frozen:
    """Where the sweep runs is no part of it, so `cluster` is left out."""
    frozen = Frozen(_base(experiment, design), experiment.source.inputs.stored_in_use, {})
    inputs = experiment.source.inputs.fingerprints.items()
    contents = {path: json.dumps([it.digest, it.sidecars], sort_keys=True) for path, it in inputs}
    if axes := design.with_draws:
        frozen.spec["sweep"] = dict(_written(axis, frozen, contents) for axis in axes)
    return frozen


def printable_spec(experiment: Experiment, design: Design, frozen: Frozen) -> dict[str, Any]:
    """The frozen spec with its `cluster`, and with long lists as they were given."""
    spec = dict(frozen.spec)
    for (key, written), axis in zip(spec.get("sweep", {}).items(), design.with_draws, strict=True):
        if isinstance(written, dict) and "stored" in written:
            given, lists = axis.entry.values, axis.named_columns
            if isinstance(given, PointFile):
                written = {"file": given.path}
            elif not isinstance(given, Stored):
                listed = {name: column.tolist() for name, column in lists.items()}
                written = listed[key] if axis.entry.path else listed
            spec["sweep"] = spec["sweep"] | {key: written}
    cluster = experiment.settings.cluster
    return spec | {"cluster": cluster} if cluster else spec


def _written(axis: DesignAxis, frozen: Frozen, contents: Mapping[str, str]) -> tuple[str, Any]:
    """`contents` tells each input file from the others without its path."""
    values, path = axis.entry.values, axis.entry.path
    key = dotted(path) if path else DRAWS if axis.entry.is_draws else POINTS
    if isinstance(values, Range):
        return key, plain(values)
    columns = axis.named_columns
    if isinstance(values, Sample):
        frozen.hashes["the sample"] = hashlib.sha256(pack(columns)).hexdigest()
        ranges = dict(zip(columns, map(plain, values.ranges.values()), strict=True))
        return SAMPLE, {**plain(values), "ranges": ranges}
    if len(axis) * len(columns) <= MOST_LISTED:
        lists = {name: column.tolist() for name, column in columns.items()}
        if len(json.dumps(lists)) <= MOST_CHARACTERS:
            return key, lists[key] if path else lists
    data = pack(columns)
    frozen.lists[digest := hashlib.sha256(data).hexdigest()] = data
    if contents and (anywhere := pack(moved_columns(columns, contents))) != data:
        frozen.hashes[digest] = hashlib.sha256(anywhere).hexdigest()
    return key, {"stored": digest}


def _base(experiment: Experiment, design: Design) -> dict[str, Any]:
    """The resolved spec; or just what the user wrote, if a swept key decides what the rest means.

    Another model has other defaults, for one. Rather than list such keys, try them.
    """
    trials = list(_trials(experiment, design))
    wanted = [_settled(vary(experiment, changes)) for changes in trials]
    for spec in _forms(experiment):
        if not trials:
            return spec
        try:
            again = resolve(Source(Document(spec, "", {}), "", (), experiment.source.inputs))
            if [_settled(vary(again, changes)) for changes in trials] == wanted:
                return spec
        except InputError:
            continue
    cause = "sets part of something whose default differs between points, so the sweep could not"
    advice = "be repeated from its result. Give the whole kernel, start or metric."
    raise InputError(f"{cause} {advice}", where=experiment.source.document.name)


def _trials(experiment: Experiment, design: Design) -> Iterator[dict[KeyPath, Any]]:
    """Points of the design that differ in more than a parameter's number."""
    stride = design.runs
    for axis in design.with_draws:
        stride //= len(axis)
        for path, column in axis.columns.items():
            if column.dtype != object and quantity_at(experiment, path):
                continue
            codes = distinct(column)[1] if column.dtype == object else column[:1]
            places = np.unique(codes, return_index=True)[1]
            for place in places if path == ("model",) else places[:MOST_TRIED]:
                values = design.values(np.array([place * stride]))
                yield {key: items.tolist()[0] for key, items in values.items()}


def _settled(experiment: Experiment) -> dict[str, Any]:
    return {k: v for k, v in experiment.resolved().items() if k not in ("sweep", "cluster")}


def _forms(experiment: Experiment) -> Iterator[dict[str, Any]]:
    yield _settled(experiment)
    merged = merge(experiment.source)
    spec: dict[str, Any] = {"model": declaration_of(experiment.model)}
    for key, value in plain(merged.settings, only_given=True).items():
        if (key,) in merged.given and key not in ("sweep", "cluster"):
            if isinstance(value, dict):
                value = {name: item for name, item in value.items() if (key, name) in merged.given}
            if key == "metrics":
                value = {name: False if item is None else item for name, item in value.items()}
            spec[key] = value
    yield spec | {"seed": experiment.settings.seed} if experiment.seed_was_drawn else spec

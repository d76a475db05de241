"""From any form of spec to a fully checked experiment."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from popsim.errors import InputError, KeyPath, Notice
from popsim.formats.names import fold
from popsim.formats.yaml.document import Document, parse_document
from popsim.metrics.catalogue import check_metrics, metric_kinds
from popsim.spec.experiment import Experiment
from popsim.spec.fingerprints import with_paths_moved
from popsim.spec.fit import ONE_STEP
from popsim.spec.inputs import Inputs, read_document
from popsim.spec.resolve import resolve, say_once
from popsim.spec.source import Override, Source
from popsim.spec.vary import find_key, overlap
from popsim.store.finding import Found, find_inputs, inputs_noted_beside, stored_with
from popsim.store.layout import check_names
from popsim.store.reader import is_hdf5, opened
from popsim.validation import STORED, entries

if TYPE_CHECKING:
    from popsim.fitting.problem import Problem


def read_source(path: Path, as_asked: bool = False) -> Source:
    """A spec file, or the spec in a result. A fit's has its estimates, unless `as_asked`."""
    notices: list[Notice] = []
    if is_hdf5(path):
        with opened(path) as file:
            document = parse_document(file.asked_text if as_asked else file.spec_text, str(path))
            recorded, crs = file.identity().inputs, file.crs
            if file.kind == "fit" and not as_asked and (codes := file.fit_notes()["warnings"]):
                message = f"This rests on a fit with warnings ({', '.join(codes)})."
                notices.append(Notice("doubtful_fit", f"{message} See them with `popsim show`."))
        source = _stored_source(document, path, find_inputs(recorded, path, crs))
    else:
        source = Source(document := read_document(path), str(path.parent))
        if recorded := inputs_noted_beside(path):
            source = _stored_source(document, path, find_inputs(recorded, path))
    for _, value in entries(document.data):
        if (
            isinstance(value, str)
            and (found := STORED.fullmatch(value))
            and (data := stored_with(path, found[1]))
        ):
            source.inputs.store(data)
    return replace(source, notices=tuple(notices))


def _stored_source(document: Document, path: Path, found: Found) -> Source:
    """An input that has changed is refused only if it is read, since `--set` may replace it."""
    advice = "Put the original back, or make a new result with --set naming the file to use."
    faults = found.faults.items()
    refusals = {at: f"was read from {at}, which {fault}. {advice}" for at, fault in faults}
    document = replace(document, data=with_paths_moved(document.data, found.moves))
    return Source(document, str(path.parent), (), Inputs(moves=found.moves, refusals=refusals))


def load_source(
    source: Source, overrides: Sequence[Override] = (), axes: Sequence[Override] = ()
) -> Experiment:
    """`axes` are those that a sweep is about to add."""
    experiment = resolve(_accepting(source, [*overrides, *axes]).changed(*overrides))
    check_metrics(experiment)
    check_names(experiment, metric_kinds(experiment))
    if experiment.settings.sweep or experiment.settings.cluster:
        from popsim.sweeps.designs.request import read_request
        from popsim.sweeps.executors.cluster import read_cluster

        read_request(experiment)
        read_cluster(experiment)
    if experiment.settings.fit:
        _note_left_to_spec(experiment, [*overrides, *axes])
    return experiment


def _note_left_to_spec(experiment: Experiment, changes: Sequence[Override]) -> None:
    """Of what a fit takes from its data, series by series or step by step."""

    def path_of(key: str) -> KeyPath:
        try:
            return find_key(experiment, key)
        except InputError:  # such as fit.starts, or a sweep's points
            return (key,)

    fit, changed = experiment.fit, [path_of(change.key) for change in changes]
    starts = [f"initial.{variable}" for variable in experiment.model.variables]
    keys = dict.fromkeys([*fit.set, *starts * (fit.predict == ONE_STEP)])
    left = [key for key in keys if not any(overlap(path_of(key), path) for path in changed)]
    if left:
        note = f"Runs and forecasts take {', '.join(left)} from the spec, and not from the data."
        say_once(experiment.source, f"{note} Choose with --set.")


def is_to_be_fitted(source: Source) -> bool:
    data = source.document.data
    return (
        isinstance(data, dict)
        and "fit" in map(fold, data)
        and not is_hdf5(Path(source.document.name))
    )


def load_fit(source: Source, overrides: Sequence[Override] = ()) -> Problem:
    """With its data read and checked."""
    from popsim.fitting.loading import load_problem

    source = _accepting(source, overrides).changed(*overrides)
    return load_problem(source, lambda more: load_source(source, more))


def _accepting(source: Source, given: Iterable[Override]) -> Source:
    """A file that the user names is wanted as it is now, whatever a stored spec was made from."""
    if not source.inputs.refusals:
        return source
    named = {
        os.path.realpath(os.path.join(override.folder, os.path.expanduser(text)))
        for override in given
        for _, text in entries(override.value)
        if isinstance(text, str) and "\0" not in text
    }
    refusals = source.inputs.refusals
    kept = {path: why for path, why in refusals.items() if os.path.realpath(path) not in named}
    return replace(source, inputs=replace(source.inputs, refusals=kept))

"""From any form of spec to a fully checked experiment."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from popsim.formats.yaml.document import Document, parse_document
from popsim.formats.yaml.writer import dump
from popsim.metrics.catalogue import check_metrics, metric_kinds
from popsim.spec.experiment import Experiment
from popsim.spec.fingerprints import with_paths_moved
from popsim.spec.inputs import Inputs, read_document
from popsim.spec.resolve import resolve
from popsim.spec.source import Override, Source
from popsim.store.finding import Found, find_inputs, inputs_noted_beside
from popsim.store.layout import check_names
from popsim.store.reader import is_hdf5, opened
from popsim.validation import entries


def read_source(path: Path) -> Source:
    """A spec file, or the spec that a result file holds."""
    if is_hdf5(path):
        with opened(path) as file:
            document = parse_document(file.spec_text, str(path))
            recorded, crs = file.identity().inputs, file.crs
        return _stored_source(document, path, find_inputs(recorded, path, crs))
    document = read_document(path)
    if recorded := inputs_noted_beside(path):
        return _stored_source(document, path, find_inputs(recorded, path))
    return Source(document, str(path.parent))


def _stored_source(document: Document, path: Path, found: Found) -> Source:
    """An input that has changed is refused only if it is read, since `--set` may replace it."""
    advice = "Put the original back, or make a new result with --set naming the file to use."
    faults = found.faults.items()
    refusals = {at: f"was read from {at}, which {fault}. {advice}" for at, fault in faults}
    document = replace(document, data=with_paths_moved(document.data, found.moves))
    return Source(document, str(path.parent), (), Inputs(moves=found.moves, refusals=refusals))


def mapping_source(spec: Mapping[str, Any]) -> Source:
    # Through text, so that it meets the same limits as a file. Its lines would mean nothing.
    data = parse_document(dump(plain_data(spec)), "spec").data
    return Source(Document(data, "spec", {}), "")


def plain_data(value: Any) -> Any:
    """Python's and NumPy's containers, numbers and paths, as YAML would give them."""
    if isinstance(value, Mapping):
        return {str(key): plain_data(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain_data(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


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
    return experiment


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

"""From any form of spec to a fully checked experiment."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from popsim.analysis.metrics import check_metrics, metric_kinds
from popsim.reading.document import Document, dump, parse_document
from popsim.spec.experiment import Experiment
from popsim.spec.inputs import read_document
from popsim.spec.resolve import resolve
from popsim.spec.source import Override, Source
from popsim.store.layout import check_names
from popsim.store.opening import is_hdf5, opened


def read_source(path: Path) -> Source:
    """A spec file, or the spec that a result file holds."""
    if not is_hdf5(path):
        return Source(read_document(path), str(path.parent))
    with opened(path) as file:
        return Source(parse_document(file.attrs["spec"], str(path)), str(path.parent))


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


def load_source(source: Source, overrides: Iterable[Override] = ()) -> Experiment:
    experiment = resolve(source.changed(*overrides))
    check_metrics(experiment)
    check_names(experiment, metric_kinds(experiment))
    if experiment.settings.sweep or experiment.settings.cluster:
        from popsim.sweeps.cluster import read_cluster
        from popsim.sweeps.request import read_request

        read_request(experiment)
        read_cluster(experiment)
    return experiment

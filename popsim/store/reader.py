"""The one reader of result files. It opens only what is whole, ours, and all in one place."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from popsim.errors import InputError
from popsim.formats.hdf5 import SIGNATURE, first_link
from popsim.formats.limits import STORED_BYTES
from popsim.formats.text import read_start
from popsim.formats.yaml.document import parse_document
from popsim.metrics.outcomes import Kind, Outcomes
from popsim.metrics.sweeps.ensemble import Ensemble
from popsim.metrics.sweeps.table import Dimension, SweepTable
from popsim.store.columns import read_named, read_outcomes
from popsim.store.fit_file import ASKED, FitRecord, read_fit, read_notes, read_summary
from popsim.store.identity import Identity
from popsim.store.layout import CLASS_AXES, FORMAT, dims_of
from popsim.store.recording import Array
from popsim.store.sweep_file import ENSEMBLE, ENSEMBLE_SUMS, STORED_LISTS, ShardNotes


class ResultFile:
    """An open result. Datasets go by their names in docs/reference/result-file.md."""

    def __init__(self, file: h5py.File, path: Path) -> None:
        self._file, self.path, attrs = file, path, file.attrs
        self.kind = attrs["kind"]
        self.status = attrs["status"]
        self.version = attrs["popsim_version"]
        self.spec_text, self.crs = attrs["spec"], str(attrs.get("crs", ""))
        self.asked_text = attrs.get(ASKED, self.spec_text)  # a fit's, without the estimates put in
        self.cpu, self.elapsed = attrs["cpu"], attrs["elapsed_seconds"]
        self.metric_kinds: dict[str, Kind] = json.loads(file["runs"].attrs["metrics"])
        # Of the whole sweep, even in a shard; and the arrays that were recorded along them.
        self.dimensions = tuple(Dimension(**d) for d in json.loads(attrs.get("sweep_axes", "[]")))
        self.recorded: list[str] = json.loads(attrs.get("recorded", "[]"))
        self.ensemble: list[str] = json.loads(attrs.get(ENSEMBLE, "[]"))
        self.class_axes: dict[str, Any] = json.loads(attrs.get(CLASS_AXES, "{}"))
        # So that nobody meets the gap half way through.
        scalars = [name for name, kind in self.metric_kinds.items() if kind != "list"]
        for name in (
            *scalars,
            "step",
            "warning_code",
            "runs/status",
            *self.recorded,
            *self.ensemble,
        ):
            if name not in file:
                raise KeyError(f"{name} is missing")
        # As they do where a sweep's runs differ in length.
        self.steps_count_from_end = "long_name" in file["step"].attrs
        self.has_stored_lists = STORED_LISTS in file

    def __contains__(self, dataset: str) -> bool:
        return dataset in self._file

    @property
    def names(self) -> list[str]:
        """Of the datasets at the root."""
        return [name for name, item in self._file.items() if isinstance(item, h5py.Dataset)]

    def identity(self) -> Identity:
        attrs, spec = self._file.attrs, parse_document(self.asked_text, "its spec").data
        hashes = _mapping(attrs["input_hashes"], str)
        sidecars = _mapping(attrs.get("sidecar_hashes", "{}"), dict)
        return Identity(self.kind, spec, hashes, attrs.get("part", ""), sidecars)

    def outcomes(self) -> Outcomes:
        return read_outcomes(self._file)

    def fit(self) -> FitRecord:
        """With all its tables and draws."""
        return read_fit(self._file)

    def fit_row(self) -> dict[str, Any]:
        """What a fit prints: the fields of the best fit's run, and the estimates."""
        return next(self.outcomes().rows()) | read_summary(self._file)

    def fit_notes(self) -> dict[str, Any]:
        return read_notes(self._file)

    def table(self) -> SweepTable:
        outcomes = self.outcomes()
        table = SweepTable(self.dimensions, outcomes, self.kind == "shard")
        columns = (*outcomes.metrics.values(), *outcomes.params.values(), *outcomes.points.values())
        keys = {key for dimension in self.dimensions for key in dimension.coordinates}
        lengths = set(map(len, (outcomes.status, *columns)))
        if lengths != {table.stride(-1)} or keys != outcomes.points.keys():
            raise ValueError("its columns do not fit its axes")
        return table

    def point(self, run: int) -> dict[str, Any]:
        """The swept keys and labels of one run, with their values as a spec gives them."""
        points = read_named(self._file, "point", slice(run, run + 1))
        return {key: column.tolist()[0] for key, column in points.items()}

    def array(self, name: str) -> Array:
        dataset = self._file[name]
        return Array(dims_of(dataset), dataset.shape, dataset.dtype.str)

    def shape(self, name: str) -> tuple[int, ...]:
        return self._file[name].shape

    def cell_size(self, axis: str) -> float:
        return self._file[axis].attrs["cell_size"]

    def level_of(self, occupancy: str) -> float:
        return self._file[occupancy].attrs["level"]

    def open_ensembles(self) -> dict[int, Ensemble]:
        """Of a shard: by point, the sums of those of which it does not have every replicate."""
        groups = self._file.get(ENSEMBLE_SUMS, {})
        return {int(point): Ensemble.from_columns(group) for point, group in groups.items()}

    def class_labels(self) -> dict[str, list[list[Any]]]:
        """For each key of `class_axes`, the labels along each of its axes."""
        listed = {k: [a] if isinstance(a, str) else a for k, a in self.class_axes.items()}
        return {key: [self.read(axis).tolist() for axis in axes] for key, axes in listed.items()}

    def dims(self, name: str) -> tuple[str, ...]:
        return dims_of(self._file[name])

    def read(self, name: str, *index: Any) -> np.ndarray:
        dataset = self._file[name]
        return _sliced(dataset.asstr() if dataset.dtype == object else dataset, index)

    def mapped(self, name: str) -> np.ndarray:
        """An array that is read from the disk only where it is used, also after this is closed."""
        data = self._file[name]
        if (offset := data.id.get_offset()) is None:  # another program has compressed it
            return data[()]
        return np.memmap(self.path, data.dtype, "r", offset, data.shape)

    def stored_list(self, digest: str) -> bytes:
        """What was too large for the spec. Empty if it is not here."""
        stored = self._file.get(f"{STORED_LISTS}/{digest}")
        return stored[()].tobytes() if stored is not None and stored.nbytes <= STORED_BYTES else b""

    def shard_notes(self) -> ShardNotes:
        return ShardNotes(self._file, [*self.recorded, *self.ensemble])


def is_hdf5(path: Path) -> bool:
    return path.is_file() and read_start(path, len(SIGNATURE)) == SIGNATURE


def is_fit(path: Path) -> bool:
    if not is_hdf5(path):
        return False
    with opened(path) as file:
        return file.kind == "fit"


@contextmanager
def opened(path: Path) -> Iterator[ResultFile]:
    """Whatever turns out to be missing or unreadable inside the block is reported as damage."""
    where = str(path)
    if read_start(path, len(SIGNATURE)) != SIGNATURE:
        raise InputError(
            "is not a result file: it is not HDF5. Name the output of a run.", where=where
        )
    try:
        # Through a Python file, HDF5 takes no lock: those fail on NFS and Lustre.
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            _check_format(file, where)
            if link := first_link(file):
                cause = f"has a link in the place of {link!r}, and popsim follows no links."
                raise InputError(f"{cause} Use the original result.", where=where)
            yield ResultFile(file, path)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        if isinstance(error, BrokenPipeError):
            raise
        cause = "is cut short" if "truncated" in str(error) else f"is damaged ({error})"
        raise InputError(f"{cause}. Copy it again, or repeat the run.", where=where) from None


def _check_format(file: h5py.File, where: str) -> None:
    if "popsim_format" not in file.attrs:
        raise InputError("is HDF5, but popsim did not write it. Name a result file.", where=where)
    found = int(file.attrs["popsim_format"])
    if found > FORMAT:
        version = file.attrs.get("popsim_version", "?")
        cause = f"has format {found}, from popsim {version}; this one reads up to {FORMAT}."
        raise InputError(f"{cause} Upgrade popsim.", where=where)


def _mapping(text: str, of: type) -> dict[str, Any]:
    found = json.loads(text)
    if not isinstance(found, dict) or not all(isinstance(item, of) for item in found.values()):
        raise ValueError("its hashes cannot be read")
    return found


def _sliced(dataset: Any, index: tuple[Any, ...]) -> np.ndarray:
    """HDF5 fetches every n-th value of a row one by one, so whole rows are read and thinned."""
    last = index[-1] if index else None
    if not isinstance(last, slice) or not 1 < (last.step or 1) < 1000:
        return np.asarray(dataset[index])
    for axis, part in enumerate(index[:-1]):
        if isinstance(part, slice):
            rows = range(dataset.shape[axis])[part]
            return np.array(
                [_sliced(dataset, (*index[:axis], i, *index[axis + 1 :])) for i in rows]
            )
    return dataset[*index[:-1], last.start : last.stop][:: last.step].copy()

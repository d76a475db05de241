"""The files that a spec names, each read once."""

from __future__ import annotations

import hashlib
import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from popsim.errors import InputError, KeyPath, placed
from popsim.formats.limits import DOCUMENT_BYTES
from popsim.formats.text import decode, read_bytes
from popsim.formats.yaml.document import Document, parse_document
from popsim.space.kernels import Tabulated
from popsim.spec.fingerprints import Fingerprint, fingerprint
from popsim.validation import STORED

if TYPE_CHECKING:
    from popsim.formats.rasters.raster import RasterFile
    from popsim.formats.tables.labelled import Columns
    from popsim.formats.tables.square import Square
    from popsim.formats.tables.surveys import Survey

SERIES_COLUMN = "value"  # what an array is called, where it stands for a table
ONLY_IN_RESULT = "has values that only the whole result file holds. Give that as the spec."


@dataclass
class Inputs:
    """Travels with an experiment, so that workers need only the files of stacks themselves."""

    contents: dict[tuple[str, str], Any] = field(default_factory=dict)
    fingerprints: dict[str, Fingerprint] = field(default_factory=dict)  # of data files, by path
    # For a stored spec: where its inputs are now, and why any of them must not be read.
    moves: Mapping[str, str] = field(default_factory=dict)
    refusals: Mapping[str, str] = field(default_factory=dict)
    corrected: set[str] = field(default_factory=set)  # maps of which 0.1.0 made something else
    stored: dict[str, bytes] = field(default_factory=dict)  # what came from Python, by its digest

    def store(self, data: bytes) -> str:
        """Gives what stands for these bytes in a spec, as a path would."""
        self.stored[digest := hashlib.sha256(data).hexdigest()] = data
        return f"stored:{digest}"

    def has_read(self, path: str) -> bool:
        return any(key == path for _, key in self.contents)

    @property
    def stored_in_use(self) -> dict[str, bytes]:
        return {key: data for key, data in self.stored.items() if self.has_read(f"stored:{key}")}

    def survey(self, path: str, sheet: str | None = None) -> Survey:
        from popsim.formats.tables.surveys import read_survey, unpack_survey

        return self._data(
            f"survey {sheet!r}", path, lambda file: read_survey(file, sheet), unpack_survey
        )

    def raster(self, path: str, variable: str | None = None, hold: bool = True) -> RasterFile:
        from popsim.formats.rasters.reader import array_as_raster, open_raster

        kind = f"raster {variable!r} {hold}"
        return self._data(
            kind,
            path,
            lambda file: open_raster(file, variable, hold),
            lambda data: array_as_raster(_array(data)),
        )

    def kernel_table(self, path: str) -> Tabulated:
        return self._data("kernel", path, _read_kernel)

    def columns(self, path: str, sheet: str | None = None) -> Columns:
        from popsim.formats.tables.labelled import read_labelled

        return self._data(
            f"columns {sheet!r}", path, lambda file: read_labelled(file, sheet), _as_series
        )

    def square(self, path: str, shape: tuple[int, int]) -> Square | None:
        from popsim.formats.tables.square import Square, read_square

        return self._data(
            f"square of {shape}",
            path,
            lambda file: read_square(file, shape),
            lambda data: Square(_array(data), [], []),
        )

    def document(self, path: str) -> Document:
        """A model file. Results hold the declaration itself, so they need no hash of it."""
        return self.remembered("document", path, lambda: read_document(Path(path)))

    def remembered(self, kind: str, key: str, make: Callable[[], Any]) -> Any:
        if (kind, key) not in self.contents:
            self.contents[kind, key] = make()
        return self.contents[kind, key]

    def latest(self, kind: str, at: KeyPath, key: str, make: Callable[[], Any]) -> Any:
        """As `remembered`, but only for one `key` at a time: a sweep may try thousands."""
        known, value = self.contents.get((kind, repr(at)), (None, None))
        if known != key:
            self.contents[kind, repr(at)] = key, (value := make())
        return value

    def _data(
        self,
        kind: str,
        path: str,
        read: Callable[[Path], Any],
        unpack: Callable[[bytes], Any] | None = None,
    ) -> Any:
        if found := STORED.fullmatch(path):
            if not unpack or found[1] not in self.stored:
                raise InputError(ONLY_IN_RESULT)
            return self.remembered(kind, path, lambda: unpack(self.stored[found[1]]))
        if path in self.refusals:
            raise InputError(self.refusals[path])
        contents = self.remembered(kind, path, lambda: read(Path(path)))
        if path not in self.fingerprints:
            self.fingerprints[path] = fingerprint(Path(path))
        return contents


def read_document(path: Path) -> Document:
    return parse_document(decode(read_bytes(path, DOCUMENT_BYTES), str(path)), str(path))


def _array(data: bytes) -> np.ndarray:
    return np.load(io.BytesIO(data), allow_pickle=False)


def _as_series(data: bytes) -> Columns:
    from popsim.formats.tables.labelled import Columns

    values = _array(data).ravel()
    if not np.isfinite(values).all():
        raise InputError(
            f"has no number at index {np.argmin(np.isfinite(values))}. Give each step one."
        )
    return Columns(
        "the array",
        range(len(values)),
        {SERIES_COLUMN: list(map(str, values))},
        {SERIES_COLUMN: values},
        {},
    )


def _read_kernel(path: Path) -> Tabulated:
    from popsim.formats.tables.records import read_columns

    distances, densities = read_columns(path, 2, ("distance", "density")).T.tolist()
    with placed(where=str(path)):
        return Tabulated(tuple(distances), tuple(densities))

"""The files that a spec names, each read once."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from popsim.errors import InputError, KeyPath, placed
from popsim.formats.limits import DOCUMENT_BYTES
from popsim.formats.text import decode, read_bytes
from popsim.formats.yaml.document import Document, parse_document
from popsim.space.kernels import Tabulated
from popsim.spec.fingerprints import Fingerprint, fingerprint

if TYPE_CHECKING:
    from popsim.formats.rasters.raster import RasterFile
    from popsim.formats.tables.labelled import Columns
    from popsim.formats.tables.square import Square


@dataclass
class Inputs:
    """Travels with an experiment, so that workers need only the files of stacks themselves."""

    contents: dict[tuple[str, str], Any] = field(default_factory=dict)
    fingerprints: dict[str, Fingerprint] = field(default_factory=dict)  # of data files, by path
    # For a stored spec: where its inputs are now, and why any of them must not be read.
    moves: Mapping[str, str] = field(default_factory=dict)
    refusals: Mapping[str, str] = field(default_factory=dict)
    corrected: set[str] = field(default_factory=set)  # maps of which 0.1.0 made something else

    def raster(self, path: str, variable: str | None = None, hold: bool = True) -> RasterFile:
        from popsim.formats.rasters.reader import open_raster

        kind = f"raster {variable!r} {hold}"
        return self._data(kind, path, lambda file: open_raster(file, variable, hold))

    def kernel_table(self, path: str) -> Tabulated:
        return self._data("kernel", path, _read_kernel)

    def columns(self, path: str, sheet: str | None = None) -> Columns:
        from popsim.formats.tables.labelled import read_labelled

        return self._data(f"columns {sheet!r}", path, lambda file: read_labelled(file, sheet))

    def square(self, path: str, shape: tuple[int, int]) -> Square | None:
        from popsim.formats.tables.square import read_square

        return self._data(f"square of {shape}", path, lambda file: read_square(file, shape))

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

    def _data(self, kind: str, path: str, read: Callable[[Path], Any]) -> Any:
        if path in self.refusals:
            raise InputError(self.refusals[path])
        contents = self.remembered(kind, path, lambda: read(Path(path)))
        if path not in self.fingerprints:
            self.fingerprints[path] = fingerprint(Path(path))
        return contents


def read_document(path: Path) -> Document:
    return parse_document(decode(read_bytes(path, DOCUMENT_BYTES), str(path)), str(path))


def _read_kernel(path: Path) -> Tabulated:
    from popsim.formats.tables.records import read_columns

    distances, densities = read_columns(path, 2, ("distance", "density")).T.tolist()
    with placed(where=str(path)):
        return Tabulated(tuple(distances), tuple(densities))

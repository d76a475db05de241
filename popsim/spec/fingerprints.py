"""How an input file is known again, wherever it lies: by its hash, and by those of its sidecars.

A sidecar is a file beside a raster that changes what the raster means, such as a .prj.
"""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from popsim.errors import InputError

# What GDAL reads beside each format. {stem} is the raster's name without its last suffix.
ANY_SIDECARS = ("{name}.aux.xml", "{name}.aux", "{stem}.aux", "{name}.msk")
ESRI_SIDECARS = ("{stem}.prj", *ANY_SIDECARS)
WORLD_FILES = ("{stem}.tfw", "{stem}.tifw", "{stem}.tiffw", "{stem}.wld", "{stem}.tab")
TIFF_SIDECARS = (*WORLD_FILES, "{stem}.xml", *ANY_SIDECARS)
GRD_SIDECARS = ("{stem}.gri", *ANY_SIDECARS)
HEADER_BYTES = 8000  # enough for an ESRI grid's header, even in UTF-32


@dataclass(frozen=True)
class Fingerprint:
    """`sidecars` has a hash for each pattern that a file matched. Release 0.1.0 recorded none."""

    digest: str
    sidecars: Mapping[str, str] | None = None

    def changes(self, earlier: Fingerprint, path: str) -> list[str]:
        """A phrase for each file that differs. `path` is where this one lies."""
        found = [f"the contents of {path} have changed"] * (self.digest != earlier.digest)
        if self.sidecars is None or earlier.sidecars is None:
            return found
        for pattern in {**earlier.sidecars, **self.sidecars}:
            name = os.path.join(os.path.dirname(path), _sidecar_name(pattern, Path(path)))
            if pattern not in self.sidecars:
                found.append(f"{name} is missing")
            elif pattern not in earlier.sidecars:
                found.append(f"{name} has been added")
            elif self.sidecars[pattern] != earlier.sidecars[pattern]:
                found.append(f"the contents of {name} have changed")
        return found


# The latest that this process has taken of each file, with the file's time and size then.
_latest: dict[Path, tuple[tuple[int, int], Fingerprint]] = {}


def fingerprint(path: Path) -> Fingerprint:
    stamp = _time_and_size(path)
    sidecars = {pattern: _sidecar_digest(file) for pattern, file in find_sidecars(path).items()}
    found = Fingerprint(_digest(path), {key: digest for key, digest in sidecars.items() if digest})
    _latest[path] = stamp, found
    return found


def confirm_unchanged(path: Path, earlier: Fingerprint) -> None:
    """For a file that is read while the work goes on, perhaps on another machine."""
    try:
        stamp, now = _latest.get(path, (None, earlier))
        if stamp != _time_and_size(path):
            now = fingerprint(path)
    except OSError as error:
        cause = f"cannot be read here ({error.strerror}). Keep it where every worker can read it."
        raise InputError(cause, where=str(path)) from None
    if changes := now.changes(earlier, str(path)):
        raise InputError(f"cannot be used: since the work began, {changes[0]}. Start again.")


def _time_and_size(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size


def find_sidecars(path: Path) -> dict[str, Path]:
    """The sidecars that are there, by their pattern. Like GDAL, this ignores the case of names."""
    if not (patterns := sidecar_patterns(path)):
        return {}
    try:
        names = {name.lower(): name for name in sorted(os.listdir(path.parent))}
    except OSError:  # a folder can be closed to listing, and still let its files be read
        names = {}
    found = {}
    for pattern in patterns:
        name = _sidecar_name(pattern, path)
        spellings = (path.with_name(name), path.with_name(names.get(name.lower(), name)))
        if file := next(filter(os.path.isfile, spellings), None):
            found[pattern] = file
    return found


def sidecar_patterns(path: Path) -> tuple[str, ...]:
    """Tables and plain matrices have no sidecars."""
    if not os.path.isfile(path):
        return ()
    with path.open("rb") as file:
        start = file.read(HEADER_BYTES).replace(b"\0", b"")
    if start.startswith((b"II*", b"MM*", b"II+", b"MM+")):
        return TIFF_SIDECARS
    if b"[georeference]" in start:
        return GRD_SIDECARS
    return ESRI_SIDECARS if b"ncols" in start.lower() else ()


def with_paths_moved(value: Any, moves: Mapping[str, str]) -> Any:
    """Part of a spec, with each path in `moves` replaced by its new one."""
    if isinstance(value, Mapping):
        return {key: with_paths_moved(item, moves) for key, item in value.items()}
    if isinstance(value, list):
        return [with_paths_moved(item, moves) for item in value]
    return moves.get(value, value) if isinstance(value, str) else value


def _sidecar_name(pattern: str, raster: Path) -> str:
    start, _, suffix = pattern.partition("}")
    return (raster.stem if start == "{stem" else raster.name) + suffix


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _sidecar_digest(path: Path) -> str:
    """Empty for a file that says nothing, or that cannot be read and so has no effect."""
    try:
        return _auxiliary_digest(path) if path.name.lower().endswith(".aux.xml") else _digest(path)
    except OSError:
        return ""


def _auxiliary_digest(path: Path) -> str:
    """Without statistics and histograms, which a GIS adds as soon as it shows a raster."""
    from xml.etree import ElementTree

    try:
        root = ElementTree.parse(path).getroot()
    except (ElementTree.ParseError, ValueError, LookupError):  # GDAL's parser forgives more
        return _digest(path)
    for histograms in list(root.iter("Histograms")):
        histograms.clear()
    entries = sorted(
        (element.tag, sorted(element.items()), text)
        for element in root.iter()
        if (text := (element.text or "").strip())
        and not element.get("key", "").startswith("STATISTICS_")
    )
    return hashlib.sha256(json.dumps(entries).encode()).hexdigest() if entries else ""

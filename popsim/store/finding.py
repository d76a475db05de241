"""Find the input files of a stored spec again, after its folder may have been moved or copied.

A stored spec has the full paths that its inputs had. Any path that leads from the result to an
input goes up to some folder, and then down along the end of that full path. So each such ending is
tried in each folder above the result, the nearest first, and a file counts only if its hash fits.
"""

import dataclasses
import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from popsim.errors import InputError, log
from popsim.formats import limits
from popsim.formats.text import decode, read_bytes
from popsim.spec.fingerprints import (
    ESRI_SIDECARS,
    TIFF_SIDECARS,
    Fingerprint,
    find_sidecars,
    fingerprint,
    sidecar_patterns,
)
from popsim.store.reader import is_hdf5, opened
from popsim.system.files import path_from_any_system

NOTE = "{}.inputs.json"  # beside a frozen spec, which has no place for hashes itself


@dataclass
class Found:
    moves: dict[str, str] = field(default_factory=dict)  # each input's path now, by its stored one
    faults: dict[str, str] = field(default_factory=dict)  # what is wrong with it, by its path now


def find_inputs(recorded: Mapping[str, Fingerprint], holder: Path, crs: str = "") -> Found:
    """`holder` is the file with the stored spec, and `crs` the reference system that it has."""
    found, taken = Found(), set[str]()
    for stored in (path for path in recorded if path_from_any_system(path).is_absolute()):
        # Two inputs with the same contents stay two, or a sweep would have one value twice.
        places = [place for place in dict.fromkeys(_places(stored, holder)) if place not in taken]
        place, fault = _search(stored, recorded[stored], places)
        found.moves[stored] = place
        taken.add(place)
        if fault:
            found.faults[place] = fault
    if crs and not found.faults and all(it.sidecars is None for it in recorded.values()):
        found.faults = _changed_projections(list(found.moves.values()), crs)
    return found


def note_of_inputs(spec_name: str, inputs: Mapping[str, Fingerprint]) -> tuple[str, bytes]:
    """The name and contents of the file that ties a frozen spec to its inputs."""
    note = {path: dataclasses.asdict(it) for path, it in inputs.items()}
    return NOTE.format(spec_name), json.dumps(note, indent=1).encode()


def inputs_noted_beside(spec: Path) -> dict[str, Fingerprint]:
    if not os.path.isfile(note := NOTE.format(spec)):
        return {}
    data = read_bytes(Path(note), limits.TABLE_BYTES)
    try:
        return {path: Fingerprint(**it) for path, it in json.loads(data).items()}
    except (ValueError, TypeError, AttributeError):
        raise InputError("is damaged. Run `popsim submit` again.", where=note) from None


def stored_with(spec: Path, digest: str) -> bytes:
    """What was too large for a spec: in its result, or beside it. Empty unless it is intact."""
    data = b""
    if is_hdf5(spec):
        with opened(spec) as file:
            data = file.stored_list(digest)
    elif (beside := spec.parent / digest).is_file():
        data = read_bytes(beside, limits.STORED_BYTES)
    return data if hashlib.sha256(data).hexdigest() == digest else b""


def _places(stored: str, holder: Path) -> Iterator[str]:
    parts = path_from_any_system(stored).parts[1:]
    for start in (os.path.abspath(holder), os.path.realpath(holder)):
        for folder in Path(start).parents:
            yield from (os.path.join(folder, *parts[first:]) for first in range(len(parts)))
    if Path(stored).is_absolute():  # on Windows, no folder above the result leads to another drive
        yield stored


def _search(stored: str, wanted: Fingerprint, places: list[str]) -> tuple[str, str]:
    """The first place that has this very input; or else the likeliest, and what is wrong there."""
    faults: dict[str, str] = {}
    for place in filter(os.path.isfile, places):
        if not (fault := _fault(place, wanted)):
            for nearer, fault in list(faults.items())[:1]:
                log.warning("warning: %s %s. Using the original, %s.", nearer, fault, place)
            return place, ""
        faults[place] = fault
    return next(iter(faults.items()), (stored, "is neither there nor near this file"))


def _fault(path: str, wanted: Fingerprint) -> str:
    try:
        found = fingerprint(Path(path))
    except OSError as error:
        return f"cannot be read ({error.strerror})"
    if found.digest != wanted.digest:
        return "has changed since"
    changes = "; ".join(found.changes(wanted, path))
    return changes and f"has changed since ({changes})"


def _changed_projections(paths: list[str], crs: str) -> dict[str, str]:
    """Release 0.1.0 hashed no sidecars. But unless a GeoTIFF gave it, `crs` is a .prj's text."""
    patterns = {path: sidecar_patterns(Path(path)) for path in paths}
    grids = [path for path in paths if patterns[path] == ESRI_SIDECARS]
    files = filter(None, (find_sidecars(Path(grid)).get("{stem}.prj") for grid in grids))
    texts = (decode(read_bytes(file, limits.PROJECTION_BYTES), str(file)) for file in files)
    if TIFF_SIDECARS in patterns.values() or crs in map(str.strip, texts):
        return {}
    fault = "has changed since ({} has other contents, or is missing)"
    return {grid: fault.format(Path(grid).with_suffix(".prj")) for grid in grids}

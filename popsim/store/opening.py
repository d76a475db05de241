"""Open a result file, once it is known to be whole, ours, and all in one place."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from popsim.errors import InputError
from popsim.formats.text import read_start
from popsim.formats.yaml.document import parse_document
from popsim.store.identity import Identity
from popsim.store.layout import FORMAT

SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_hdf5(path: Path) -> bool:
    return path.is_file() and read_start(path, len(SIGNATURE)) == SIGNATURE


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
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
            _check_links(file, where, set())
            _check_whole(file)
            yield file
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


def _check_whole(file: h5py.File) -> None:
    """Raises KeyError for a missing part, so that no reader meets the gap half way through."""
    kinds = json.loads(file["runs"].attrs["metrics"])
    needed = [name for name, kind in kinds.items() if kind != "list"]
    needed += ["step", "warning_code", "runs/status"]
    needed += json.loads(file.attrs.get("recorded", "[]"))
    for name in needed:
        if name not in file:
            raise KeyError(f"{name} is missing")


def _check_links(group: h5py.Group, where: str, seen: set[h5py.Group]) -> None:
    """Links, external storage and virtual datasets all make HDF5 read other files."""
    seen.add(group)
    for name in group:
        item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
        elsewhere = isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)
        if item is None or elsewhere or item in seen:
            cause = f"has a link in the place of {name!r}, and popsim follows no links."
            raise InputError(f"{cause} Use the original result.", where=where)
        if isinstance(item, h5py.Group):
            _check_links(item, where, seen)


def stored_identity(file: h5py.File) -> Identity:
    attrs = file.attrs
    spec = parse_document(attrs["spec"], "its spec").data
    hashes, sidecars = attrs["input_hashes"], attrs.get("sidecar_hashes", "{}")
    return Identity(
        attrs["kind"], spec, _mapping(hashes, str), attrs.get("part", ""), _mapping(sidecars, dict)
    )


def _mapping(text: str, of: type) -> dict[str, Any]:
    found = json.loads(text)
    if not isinstance(found, dict) or not all(isinstance(item, of) for item in found.values()):
        raise ValueError("its hashes cannot be read")
    return found

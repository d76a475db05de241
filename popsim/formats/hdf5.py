"""HDF5 files can make the library read other files. popsim follows no such pointer."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import h5py

SIGNATURE = b"\x89HDF\r\n\x1a\n"


def first_link(group: h5py.Group, seen: set[h5py.Group] | None = None) -> str | None:
    """The name of any link, dataset in external storage or virtual dataset."""
    import h5py

    seen = set() if seen is None else seen
    seen.add(group)
    for name in group:
        item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
        elsewhere = isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)
        if item is None or elsewhere or item in seen:
            return name
        if isinstance(item, h5py.Group) and (inner := first_link(item, seen)):
            return inner
    return None


def links_in(path: str) -> str | None:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        return first_link(file)

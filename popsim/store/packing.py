"""Named columns as bytes that are plain data: a line of JSON, and then the numbers.

The JSON is {"notes": ..., "columns": [[name, type, length], ...]}. A column of numbers has NumPy's
code for its type. Any other has, for its type, the list of its distinct values, and is stored as
32-bit indices into that list. Later releases must read this, so it may only ever be added to.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from popsim.metrics.outcomes import objects

NUMBERS = {"f": "<f8", "i": "<i8"}
INDEX = "<i4"


def distinct(column: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """A flat column's different values, and each entry's index among them."""
    items = column.tolist()
    if items and type(items[0]) is str and items.count(items[0]) == len(items):
        return items[:1], np.zeros(len(items), INDEX)
    keys = items
    if not set(map(type, items)) <= {str, type(None)}:
        shared = {id(item): item for item in items}
        texts = {key: json.dumps(item, default=_plain) for key, item in shared.items()}
        keys = [texts[id(item)] for item in items]
    values = dict(zip(keys, items, strict=True))
    places = {key: place for place, key in enumerate(values)}
    return list(values.values()), np.fromiter(map(places.__getitem__, keys), INDEX, len(keys))


def pack(columns: Mapping[str, np.ndarray], notes: Any = None) -> bytes:
    described, parts = [], []
    for name, column in columns.items():
        kind: Any = NUMBERS.get(column.dtype.kind)
        kind, stored = (kind, column.astype(kind, copy=False)) if kind else distinct(column)
        described.append([name, kind, len(column)])
        parts.append(stored.tobytes())
    header = json.dumps({"notes": notes, "columns": described}, default=_plain)
    return b"".join([header.encode(), b"\n", *parts])


def unpack(data: bytes) -> tuple[dict[str, np.ndarray], Any]:
    offset = data.index(b"\n") + 1
    header, columns = json.loads(data[:offset]), {}
    for name, kind, length in header["columns"]:
        numeric = kind in NUMBERS.values()
        stored = np.frombuffer(data, kind if numeric else INDEX, length, offset)
        offset += stored.nbytes
        columns[name] = stored if numeric else objects(kind)[stored]
    return columns, header["notes"]


def _plain(value: np.generic | np.ndarray) -> Any:
    return value.tolist()

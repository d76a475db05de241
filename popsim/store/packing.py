"""Named columns as bytes that are plain data: a line of JSON, and then the numbers.

The JSON is {"notes": ..., "columns": [[name, type, length], ...]}. A column of numbers has NumPy's
code for its type. Any other has, for its type, the list of its distinct values, and is stored as
32-bit indices into that list. Later releases must read this, so it may only ever be added to.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from popsim.metrics.outcomes import distinct, objects, to_python

NUMBERS = {"f": "<f8", "i": "<i8"}
INDEX = "<i4"


def pack(columns: Mapping[str, np.ndarray], notes: Any = None) -> bytes:
    described, parts = [], []
    for name, column in columns.items():
        kind: Any = NUMBERS.get(column.dtype.kind)
        kind, stored = (kind, column.astype(kind, copy=False)) if kind else distinct(column)
        described.append([name, kind, len(column)])
        parts.append(stored.tobytes())
    header = json.dumps({"notes": notes, "columns": described}, default=to_python)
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


def section(name: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Those whose names begin with `name` and a dot, under the rest of their names."""
    return {k.removeprefix(f"{name}."): arrays[k] for k in arrays if k.startswith(f"{name}.")}

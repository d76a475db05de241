"""ESRI ASCII grids, and the .prj file beside them."""

from __future__ import annotations

import itertools
import math
import re
from pathlib import Path

import numpy as np

from popsim.errors import InputError
from popsim.reading import limits
from popsim.reading.cells import CellReader, is_wordy
from popsim.reading.delimited import lines_of
from popsim.reading.grids import REPROJECT, Raster, check_shape, in_degrees, square_cell
from popsim.reading.names import match_name, suggestion
from popsim.reading.text import decode, excerpt, read_bytes

_KEYS = [
    "ncols",
    "nrows",
    "xllcorner",
    "yllcorner",
    "xllcenter",
    "yllcenter",
    "cellsize",
    "dx",
    "dy",
    "nodata_value",
]
_HEADER = re.compile(r"^\s*+(?:ncols|nrows)\s++[0-9]", re.IGNORECASE | re.MULTILINE)
_DEFAULT_NO_DATA = -9999.0


def is_esri_grid(text: str) -> bool:
    """Whether the text opens with a grid's header."""
    return bool(_HEADER.search(text[:2000]))


def read_esri_grid(text: str, path: Path) -> Raster:
    """Read the header and then the values, which may wrap over lines in any way."""
    name = str(path)
    reader = CellReader(name, " ")
    lines = ((number, line.split()) for number, line in lines_of(text, name) if line.strip())
    header: dict[str, float] = {}
    first_values = []
    for number, words in lines:
        if not is_wordy(words[0]):
            first_values.append((number, words))
            break
        key = _header_key(words, header, f"{name}:{number}")
        header[key] = reader.number(words[1], number)

    rows, columns = (_count(header, key, name) for key in ("nrows", "ncols"))
    check_shape((rows, columns), name)
    sides = ("dx", "dy") if "dx" in header else ("cellsize", "cellsize")
    cell = square_cell(_entry(header, sides[0], name), _entry(header, sides[1], name), name)
    corner = (_low_edge(header, "y", cell, name), _low_edge(header, "x", cell, name))
    crs = _reference_system(path)
    if crs is None and _looks_like_degrees(cell, corner):
        raise InputError(
            f"has no .prj file, and its cell size {cell:g} suggests degrees. {REPROJECT} "
            f'If it is not in degrees, write LOCAL_CS["plane"] in {path.stem}.prj.',
            where=name,
        )

    body = itertools.chain(first_values, lines)
    values = np.concatenate([np.empty(0), *(reader.floats(words, line) for line, words in body)])
    reader.finish()
    if values.size != rows * columns:
        raise InputError(
            f"holds {values.size:,} values, but its header promises {rows} rows of {columns}. "
            "Check that the file is whole.",
            where=name,
        )
    no_data = header.get("nodata_value", _DEFAULT_NO_DATA)
    # Programs round the lowest float32, a common marker, differently in header and body.
    slack = 1e-5 * abs(no_data) if abs(no_data) > 1e30 else 0.0
    values[(values >= no_data - slack) & (values <= no_data + slack)] = np.nan
    return Raster(values.reshape(rows, columns), cell, corner, north_up=True, crs=crs or "")


def _header_key(words: list[str], header: dict[str, float], where: str) -> str:
    key = match_name(words[0], _KEYS)
    if key is None:
        cause = f"{excerpt(words[0])} is not in a grid's header. {suggestion(words[0], _KEYS)}"
        raise InputError(cause, where=where)
    if key in header:
        raise InputError(f"{key} is given twice. Keep one of them.", where=where)
    if len(words) != 2:
        raise InputError(f"{key} must be followed by one number.", where=where)
    return key


def _entry(header: dict[str, float], key: str, name: str) -> float:
    if math.isnan(header.get(key, math.nan)):
        raise InputError(f"has no {key} in its header. Add it.", where=name)
    return header[key]


def _count(header: dict[str, float], key: str, name: str) -> int:
    if not _entry(header, key, name).is_integer():
        raise InputError(f"{key} must be a whole number.", where=name)
    return int(header[key])


def _low_edge(header: dict[str, float], axis: str, cell: float, name: str) -> float:
    corner, centre = f"{axis}llcorner", f"{axis}llcenter"
    if centre not in header:
        return _entry(header, corner, name)
    if corner in header:
        raise InputError(f"has both {corner} and {centre}. Keep one of them.", where=name)
    return _entry(header, centre, name) - cell / 2


def _reference_system(path: Path) -> str | None:
    """The .prj file's well-known text, "" if it is in an older form, None if it is absent."""
    beside = (path.with_suffix(suffix) for suffix in (".prj", ".PRJ"))
    if (projection := next(filter(Path.is_file, beside), None)) is None:
        return None
    text = decode(read_bytes(projection, limits.PROJECTION_BYTES), str(projection)).strip()
    # A projected system names the geographic one that it is based on.
    is_projected = re.search(r"PROJ(?:CS|CRS|ECTEDCRS)\s*\[", text, re.IGNORECASE)
    if not is_projected and re.search(r"GEO[GD]CR?S|GEOGRAPHIC|longlat", text, re.IGNORECASE):
        raise in_degrees(str(path))
    return text if re.match(r"\w+\s*\[", text) else ""


def _looks_like_degrees(cell: float, corner: tuple[float, float]) -> bool:
    """Climate layers often come without a .prj, in whole arc seconds such as 0.0083333."""
    seconds = cell * 3600
    return (
        seconds < 601
        and math.isclose(seconds, round(seconds), rel_tol=1e-4)
        and not math.isclose(cell, round(cell, 4), rel_tol=1e-9)
        and corner != (0, 0)
        and abs(corner[0]) <= 91
        and abs(corner[1]) <= 360
    )

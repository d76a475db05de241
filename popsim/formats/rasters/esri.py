"""ESRI ASCII grids."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from popsim.errors import InputError
from popsim.formats.names import match_name, suggestion
from popsim.formats.rasters.no_data import clear_marker, without_fills
from popsim.formats.rasters.raster import REPROJECT, Raster, check_shape, georeference
from popsim.formats.rasters.sidecars import projection_file, read_scale, reference_system
from popsim.formats.tables.cells import CellReader, is_wordy
from popsim.formats.tables.delimited import DelimitedText, Row
from popsim.formats.text import excerpt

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
_INFINITY = r"(?:inf(?:inity)?|1\.#INF0*)"  # the last is how older Windows programs print it


def is_esri_grid(text: str) -> bool:
    """Whether the text opens with a grid's header."""
    return bool(_HEADER.search(text[:2000]))


@dataclass(frozen=True)
class _Header:
    numbers: dict[str, float]
    no_data_word: re.Pattern[str] | None  # where the marker is no finite number, as -inf or * is
    body: Iterator[Row]


def grid_shape(text: str, name: str) -> tuple[int, int]:
    """The rows and columns that the header promises."""
    return _shape(_read_header(text, CellReader(name, " ")).numbers, name)


def read_esri_grid(text: str, path: Path) -> Raster:
    """Read the header and then the values, which may wrap over lines in any way."""
    name = str(path)
    reader = CellReader(name, " ")
    header = _read_header(text, reader)
    numbers = header.numbers
    rows, columns = _shape(numbers, name)
    check_shape((rows, columns), name)
    sides = ("dx", "dy") if "dx" in numbers else ("cellsize", "cellsize")
    width, height = (_entry(numbers, side, name) for side in sides)
    corner = (_low_edge(numbers, "y", height, name), _low_edge(numbers, "x", width, name))
    if not min(width, height) > 0:
        cause = f"has cells of {width:g} by {height:g}. Export it again with a positive cell size."
        raise InputError(cause, where=name)
    crs, notices = reference_system(path)
    transform = width, 0, corner[1], 0, -height, corner[0] + rows * height
    place = georeference(transform, crs, rows, name)
    if projection_file(path) is None and _is_in_arc_seconds(width, corner):
        flaw = (
            f"has no .prj file, and its cell size {width:g} suggests degrees. If so, add "
            f"`crs: EPSG:4326` beside its file. {REPROJECT} If it is not in degrees, write "
            f'LOCAL_CS["plane"] in {path.stem}.prj.'
        )
        place = replace(place, cell=None, corner=None, flaw=flaw, may_be_degrees=True)
    elif place.corner:
        place = replace(place, corner=corner)  # without the round-off of going to the top and back

    values = _read_values(header, reader)
    if values.size != rows * columns:
        raise InputError(
            f"holds {values.size:,} values, but its header promises {rows} rows of {columns}. "
            "Check that the file is whole.",
            where=name,
        )
    values = values.reshape(rows, columns)
    marker = header.numbers.get("nodata_value", _DEFAULT_NO_DATA)
    raster = without_fills(clear_marker(Raster(values, place, notices), marker), name)
    scale, offset = read_scale(path)
    values *= scale
    values += offset
    return raster if (scale, offset) == (1, 0) else replace(raster, corrected=True)


def _read_header(text: str, reader: CellReader) -> _Header:
    rows: Iterator[Row] = (row for row in DelimitedText(text, reader.name, " ").rows() if row.cells)
    numbers: dict[str, float] = {}
    word = None
    for row in rows:
        if not is_wordy(row.cells[0]) or (word and word.fullmatch(row.cells[0])):
            return _Header(numbers, word, itertools.chain([row], rows))
        key = _header_key(row.cells, numbers, f"{reader.name}:{row.line}")
        if key == "nodata_value" and (word := _no_data_word(row.cells[1])):
            numbers[key] = math.nan
        else:
            numbers[key] = reader.number(row.cells[1], row.line)
    return _Header(numbers, word, rows)


def _no_data_word(marker: str) -> re.Pattern[str] | None:
    """What matches a marker that is no finite number, in any of its spellings."""
    if re.fullmatch(rf"[-+]?{_INFINITY}", marker, re.IGNORECASE):
        sign = "-" if marker.startswith("-") else r"\+?"
        return re.compile(sign + _INFINITY, re.IGNORECASE)
    return re.compile(re.escape(marker), re.IGNORECASE) if is_wordy(marker) else None


def _read_values(header: _Header, reader: CellReader) -> np.ndarray:
    parts = [np.empty(0)]
    for line, cells, _ in header.body:
        if word := header.no_data_word:
            markers = set(filter(word.fullmatch, set(cells)))
            cells = ["nan" if cell in markers else cell for cell in cells]
        parts.append(reader.floats(cells, line))
    reader.finish()
    return np.concatenate(parts)


def _shape(header: dict[str, float], name: str) -> tuple[int, int]:
    return _count(header, "nrows", name), _count(header, "ncols", name)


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


def _is_in_arc_seconds(cell: float, corner: tuple[float, float]) -> bool:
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

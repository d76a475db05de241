"""A matrix between classes as a table: a row for each destination, and a column for each origin."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from popsim.errors import InputError
from popsim.formats import limits
from popsim.formats.names import fold
from popsim.formats.tables.cells import CellReader, is_wordy
from popsim.formats.tables.delimited import DelimitedText, Row
from popsim.formats.tables.workbooks import sheet_of
from popsim.formats.text import read_bytes

# Headings of the two columns by which a list of links is told from a square table.
ORIGINS, DESTINATIONS = ("from", "origin", "source"), ("to", "destination", "target")
OPENING_ROWS = 5  # among which such headings are sought


@dataclass(frozen=True)
class Square:
    values: np.ndarray
    row_labels: list[str]  # either may be empty
    column_labels: list[str]


def read_square(path: Path, shape: tuple[int, int]) -> Square | None:
    """None for a list of links. The `shape` that is wanted tells numbers that are labels."""
    sheet = sheet_of(read_bytes(path, limits.TABLE_BYTES), str(path))
    filled = (row for row in sheet.rows() if any(row.cells))
    opening = list(itertools.islice(filled, OPENING_ROWS))
    if any(link_ends(row.cells) for row in opening):
        return None
    rows = list(itertools.dropwhile(lambda row: _is_title(row, shape[1]), [*opening, *filled]))
    if not rows:
        raise InputError("holds no matrix. Check that it was saved.", where=str(path))
    width = len(rows[-1].filled)
    first = rows[0].filled
    has_corner = len(first) == width == shape[1] + 1 and (not first[0] or is_wordy(first[0]))
    has_header = any(map(is_wordy, first[1:])) or rows[0].is_wordy or not first[0]
    has_header |= len(rows) == shape[0] + 1 and (has_corner or len(first) == width - 1)
    header, rows = (first, rows[1:]) if has_header and rows[1:] else ([], rows)
    has_labels = is_wordy(rows[0].cells[0]) or bool(header and not header[0])
    has_labels |= bool(header) and (has_corner or len(header) == width - 1)
    if len(header) == width and has_labels and fold(header[0]).startswith(ORIGINS):
        raise sheet.error(
            f"the rows are headed {header[0]}, but a row is where individuals go to, and a column "
            "where they come from. Transpose the table, or list it as from, to and rate.",
            rows[0].line - 1,
        )
    values = _values(sheet, rows, width, has_labels)
    if header and len(header) not in (width, values.shape[1]):
        raise sheet.ragged(rows[0].line, width, rows[0].line - 1, len(header))
    row_labels = [row.cells[0] for row in rows] if has_labels else []
    return Square(values, row_labels, header[-values.shape[1] :])


def link_ends(headings: Collection[str]) -> tuple[str, str] | None:
    """The headings of the origins and the destinations, if these are those of a list of links."""
    origins, targets = ([h for h in headings if fold(h) in end] for end in (ORIGINS, DESTINATIONS))
    if origins and targets:
        return origins[0], targets[0]
    # As in from_patch and to_patch. Several such headings are the labels of a square.
    origins, targets = ([h for h in headings if fold(h).startswith(w)] for w in ("from_", "to_"))
    return (origins[0], targets[0]) if len(origins) == len(targets) == 1 else None


def _is_title(row: Row, columns: int) -> bool:
    """A single word may instead be the heading of a single column."""
    return len(row.filled) == 1 and is_wordy(row.cells[0]) and (columns > 1 or " " in row.cells[0])


def _values(sheet: DelimitedText, rows: list[Row], width: int, has_labels: bool) -> np.ndarray:
    reader, values = CellReader(sheet.name, sheet.separator), []
    for row in rows:
        if len(row.filled) != width:
            raise sheet.ragged(row.line, len(row.filled), rows[-1].line, width)
        values.append(reader.floats(row.filled[has_labels:], row.line))
        if np.isnan(values[-1]).any():
            raise sheet.error("an entry is missing in this row. Write 0 for none.", row.line)
    reader.finish()
    return np.array(values)

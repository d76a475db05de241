"""A matrix of numbers in delimited text, without the labels that R and pandas put around it."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from popsim.errors import InputError, Notice
from popsim.formats.rasters.raster import Raster, check_shape
from popsim.formats.tables.cells import CellReader, is_wordy
from popsim.formats.tables.delimited import ONE_COLUMN, DelimitedText, Row, open_sheet
from popsim.formats.text import excerpt

_NUMBERED_NAME = re.compile(r"([^\W\d]++[ .]?)[0-9]+")
_TRAILING_TABS = re.compile(r"(?<=\S) *+\t[\t ]*+$", re.MULTILINE)
_MARGIN = "could be a margin or no data. Delete it, or fill it with NA."
_WRITE_BARE = (
    "Save the values alone: to_csv(header=False, index=False) in pandas, "
    "write.csv(row.names = FALSE) in R."
)


def read_matrix(sheet: DelimitedText) -> Raster:
    """The values, with NaN for no data. A single row or column gives a 1-D array."""
    name, sheet = sheet.name, _without_trailing_tabs(sheet)
    header, first, rest = _skip_title(sheet)
    has_labels = header is not None and _has_row_labels(sheet, header, first)
    if not any(first.cells):
        raise sheet.error(f"this empty row {_MARGIN}", first.line)
    reader = CellReader(name, sheet.separator)
    # Without a header, the map ends at the last column that has a value in any row.
    width = 1 if header is None else _named_width(header) + has_labels
    room = len(first.cells) if header is None else width

    rows: list[np.ndarray] = []  # each up to its last value
    leading, narrowest, has_gaps = [], first, False
    for row in _without_blank_lines(sheet, first, rest):
        # Separators left over at the end of a row are harmless; missing cells are not.
        if len(cells := row.filled) > room:
            raise sheet.ragged(row.line, len(row.cells), first.line, room)
        width = max(width, len(cells))
        narrowest = min(narrowest, row, key=lambda row: len(row.cells))
        if len(narrowest.cells) < width:
            other = (row.line, width) if narrowest is first else (first.line, room)
            raise sheet.ragged(narrowest.line, len(narrowest.cells), *other)
        check_shape((max(len(rows), 1), max(width - 1, 1)), name)  # less any row and column labels
        rows.append(reader.floats(cells[has_labels:], row.line))
        leading.append(row.cells[0])
        has_gaps = has_gaps or "" in cells
    reader.finish()

    notices = []
    if not has_labels and len(first.cells) > 1:
        if header is None and not any(leading):
            raise sheet.error(f"the empty first column {_MARGIN}", first.line)
        height = max(index for index, row in enumerate(rows, 1) if len(row))
        if height < len(rows):
            notices.append(_left_out(name, len(rows) - height, "row"))
            del rows[height:], leading[height:]
        # Only a file that writes no data as empty cells could mean the same by its last ones.
        spare = len(narrowest.cells) - width
        if header is None and spare and (has_gaps or min(map(len, rows)) < width):
            notices.append(_left_out(name, spare, "column"))
    values = np.full((len(rows), width - has_labels), np.nan)
    for target, numbers in zip(values, rows, strict=True):
        target[: len(numbers)] = numbers
    if not has_labels:
        values = _without_numeric_labels(sheet, values, header, first, leading)
    check_shape(values.shape, name)
    return Raster(values.ravel() if 1 in values.shape else values, notices=tuple(notices))


def opening_layout(opening: str, name: str) -> tuple[int, int]:
    """From a matrix's first lines: where its values start, and at least how many a row has."""
    sheet = open_sheet(opening, name)
    header, first, _ = _skip_title(sheet)
    if header is not None:
        return first.line, _named_width(header)
    has_frame = not first.cells[0] and _counts(first.filled[1:], 0) and any(first.cells)
    return first.line + has_frame, len(first.cells) - has_frame - (not first.cells[-1])


def _left_out(name: str, count: int, kind: str) -> Notice:
    what = f"an empty {kind}, which was" if count == 1 else f"{count:,} empty {kind}s, which were"
    message = f"{name} ends in {what} left out. To keep empty cells at the edge, write NA in them."
    return Notice("empty_margin", message)


def _skip_title(sheet: DelimitedText) -> tuple[Row | None, Row, Iterator[Row]]:
    """The row of column names if there is one, the first row of values, and the rows after it."""
    rows = sheet.rows()
    above: Row | None = None
    for row in rows:
        words = [cell for cell in row.cells if cell]
        if not row.cells or (above and not words and len(above.filled) == 1):
            continue
        is_labelled_values = above and not above.cells[0] and not row.is_wordy
        is_prose = sheet.separator == " " and words and all(map(is_wordy, words[:2]))
        if row.is_wordy or (is_prose and not is_labelled_values):
            above = row
            continue
        return (above if above and _is_header(sheet, above, row) else None), row, rows
    raise InputError("holds no numbers. Check that it is the right file.", where=sheet.name)


def _is_header(sheet: DelimitedText, row: Row, first: Row) -> bool:
    """Whether the words just above the values name their columns. If not, they are a title."""
    if not row.is_wordy or len(row.filled) < 2:
        return row.starts_quoted and first.starts_quoted and first.cells[:-1] == ["1"]
    if sheet.separator == " ":
        return _is_numbered(row) or row.starts_quoted or len(row.cells) == len(first.cells)
    return len(row.filled) >= len(first.filled) - 1 or not any(" " in cell for cell in row.cells)


def _is_numbered(header: Row) -> bool:
    """Whether the names are a program's V1, V2, V3."""
    found = [_NUMBERED_NAME.fullmatch(name) for name in header.cells if name]
    return all(found) and len({name[1] for name in found if name}) == 1


def _named_width(header: Row) -> int:
    return sum(map(bool, header.cells))


def _has_row_labels(sheet: DelimitedText, header: Row, first: Row) -> bool:
    """Check that the header names the columns of a matrix, not those of a list of records."""
    width = _named_width(header)
    if width > 1 and not _is_numbered(header):
        raise sheet.error(
            f"the columns {excerpt(', '.join(header.filled))} look like a list of records. A map "
            "is a matrix with one value a cell: reshape it, or delete this line if it is one. "
            "For a series, add `column`.",
            header.line,
        )
    # R's write.table gives the row labels no heading at all.
    has_labels = not header.cells[0] or (first.cells[0] == "1" and len(first.filled) == width + 1)
    if not len(first.filled) <= width + has_labels <= len(first.cells):
        raise sheet.ragged(first.line, len(first.cells), header.line, width + has_labels)
    return has_labels


def _without_blank_lines(sheet: DelimitedText, first: Row, rest: Iterator[Row]) -> Iterator[Row]:
    blank = None
    for row in itertools.chain([first], rest):
        if not row.cells:
            blank = blank or row.line
        elif blank and len(first.cells) == 1:
            raise sheet.error("this blank line could be no data. Delete it, or write NA.", blank)
        else:
            yield row


def _without_trailing_tabs(sheet: DelimitedText) -> DelimitedText:
    """Drop the tabs at the ends of lines, unless empty cells are how this file writes no data."""
    if sheet.separator == ONE_COLUMN and "\n\t" in sheet.text and "\t\n" in sheet.text:
        sheet = replace(sheet, separator="\t")  # so sparse that no row has two values
    if sheet.separator != "\t" or not _TRAILING_TABS.search(sheet.text):
        return sheet
    trimmed = replace(sheet, text=_TRAILING_TABS.sub("", sheet.text))
    rows = (row for row in trimmed.rows() if row.cells and not row.is_wordy)
    shapes = {(len(row.cells), all(row.cells)) for row in rows}
    return trimmed if len(shapes) == 1 and shapes.pop()[1] else sheet


def _without_numeric_labels(
    sheet: DelimitedText, values: np.ndarray, header: Row | None, first: Row, leading: list[str]
) -> np.ndarray:
    """Drop pandas' frame of 0, 1, 2 around an empty corner, and refuse what may be half of it."""
    top = first.cells[: values.shape[1]]
    if header is None and not top[0] and min(values.shape) > 1 and len(values) > 2:
        if _counts(top[1:], 0) and _counts(leading[1:], 0):
            return values[1:, 1:].copy()
        if _is_ordered(values[0, 1:]) and _is_ordered(values[1:, 0]):
            raise sheet.error(
                "the first row and column could be labels or values. "
                f"If they are values, write NA in the corner. {_WRITE_BARE}",
                first.line,
            )
    suspects = [("column", leading, values.T)]
    if header is None:
        suspects.append(("row", top, values))
    for kind, texts, lines in suspects:
        if len(lines) > 1 and _may_be_labels(texts, lines, first.starts_quoted):
            raise sheet.error(
                f"the first {kind} ({excerpt(', '.join(texts[:3]))}) could be labels or values. "
                f"If they are values, write the first as {texts[0]}.0. {_WRITE_BARE}",
                first.line,
            )
    return values


def _may_be_labels(texts: list[str], lines: np.ndarray, is_quoted: bool) -> bool:
    """Whether the first of `lines`, written as `texts`, counts up in a way that the rest do not."""
    if np.array_equal(lines[0], lines[1]):  # a gradient
        return False
    if _are_coordinates(lines[0], lines[1:]) and "." not in texts[0]:
        return True
    if _counts(texts, 0):
        # A lone 0, or 0 and 1, are suspect only as the sole whole numbers.
        return len(texts) > 2 or bool((lines[1:] % 1 != 0).all())
    return _counts(texts, 1) and len(texts) > (1 if is_quoted else 4)


def _are_coordinates(first: np.ndarray, rest: np.ndarray) -> bool:
    """Whether they are evenly spaced, and far larger than any other value."""
    gaps = np.diff(first)
    is_even = len(gaps) > 1 and gaps[0] != 0 and (gaps == gaps[0]).all()
    return bool(is_even and not (100 * np.abs(rest) > np.abs(first).min()).any())


def _counts(texts: list[str], start: int) -> bool:
    return all(text == str(number) for number, text in enumerate(texts, start))


def _is_ordered(values: np.ndarray) -> bool:
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())

"""Tables with a record a row: the points of a sweep, or a measured kernel."""

import itertools
import re
from array import array
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from popsim.errors import InputError
from popsim.formats import limits
from popsim.formats.names import fold
from popsim.formats.numbers import NUMBER
from popsim.formats.tables.cells import Cell, CellReader, is_wordy
from popsim.formats.tables.delimited import DelimitedText, Row
from popsim.formats.tables.workbooks import sheet_of
from popsim.formats.text import excerpt, read_bytes, too_large

_OPENING_ROWS = 30
_OPENING_COMMENTS = re.compile(r"(?:\s*+#+(.*))+")


@dataclass(frozen=True)
class Table:
    """At least one row, all equally wide. `lines[i]` is row i's line.

    The cells of `text_columns` are as they were typed, and only they may be empty.
    """

    header: tuple[str, ...] | None
    rows: Sequence[tuple[Cell, ...]]
    lines: Sequence[int]
    name: str
    text_columns: frozenset[int] = frozenset()
    doubtful_comments: Sequence[int] = ()  # lines that may be rows whose label starts with #
    row_labels: Sequence[str] = ()  # under an empty first heading
    separator: str = ","
    doubtful_blanks: Sequence[int] = ()  # lines that may be empty cells of a lone column

    def text_by_heading(self) -> dict[str, list[str]]:
        if self.header is None:
            cause = "has no header. Name its columns in a first row."
            raise InputError(cause, where=f"{self.name}:{self.lines[0]}")
        columns = (list(map(str, column)) for column in zip(*self.rows, strict=True))
        return dict(zip(self.header, columns, strict=True))


def read_table(
    data: bytes,
    name: str,
    columns: int | None = None,
    is_text: Callable[[str, list[str]], bool] = lambda heading, first_cells: False,
    sheet_name: str | None = None,
) -> Table:
    """Read cells parted by commas, semicolons, tabs or spaces, below any title and header.

    Knowing the number of `columns` settles whether a bare `0,5` is one cell or two. `is_text`
    picks the columns in which `007` and `1,500` are not numbers.
    """
    if len(data) > limits.TABLE_BYTES:
        raise too_large(name, limits.TABLE_BYTES)
    sheet = sheet_of(data, name, columns, sheet_name)
    # Counted first, so that the refusal need not wait for a million rows to be read.
    height = sheet.text.count("\n") - sheet.text.count("\n\n")
    if height > limits.TABLE_ROWS + _OPENING_ROWS:
        raise _too_long(name)
    rows = (row for row in sheet.rows() if any(row.cells))
    opening = list(itertools.islice(rows, _OPENING_ROWS))
    header, first = _find_header(sheet, opening)
    model = header or opening[first]
    width = len(model.filled)
    if width * height > limits.TABLE_CELLS:
        raise _too_long(name)
    # R and pandas put row labels under an empty first heading. Other such columns must be empty.
    kept = [index for index, cell in enumerate(model.cells) if cell]
    unnamed = [index for index in range(header is not None, width) if not model.cells[index]]
    names = _names(sheet, header) if header else None
    # The columns that are text, by their place among those that are kept.
    texts = frozenset(
        place
        for place, (heading, index) in enumerate(zip(names or (), kept, strict=False))
        if is_text(heading, [cell for row in opening[first:] for cell in row.cells[index:][:1]])
    )

    reader = CellReader(name, sheet.separator)
    records, lines, row_labels = [], array("q"), []
    short_line = 0  # of the first row that leaves off its last cell
    for row in itertools.chain(opening[first:], rows):
        line, cells, _ = row
        if len(cells) != width:
            # The last column may be empty text, with trailing separators after it.
            cells = cells[: max(len(row.filled), width if len(kept) - 1 in texts else 0)]
            if len(cells) == width - 1 and len(kept) - 1 in texts:
                cells, short_line = [*cells, ""], short_line or line
            if len(cells) != width:
                raise sheet.ragged(line, len(cells), model.line, width)
        if len(kept) < width:
            for index in unnamed:
                if cells[index]:
                    raise _empty_cell(sheet, model.line, index)
            row_labels += cells[: 0 not in kept]
            cells = [cells[index] for index in kept]
        for place, cell in enumerate(cells) if "" in cells else ():
            if not cell and place not in texts:
                raise _empty_cell(sheet, line, kept[place])
        records.append(
            tuple([c if n in texts else reader.cell(c, line) for n, c in enumerate(cells)])
        )
        lines.append(line)
    if short_line and not _are_notes([str(record[-1]) for record in records]):
        raise sheet.ragged(short_line, width - 1, model.line, width)
    reader.finish()
    if len(records) > limits.TABLE_ROWS:
        raise _too_long(name)
    hashed = sheet.comments_as_wide_as(model) if 0 in texts else ()
    blanks = _blanks_among(sheet, [model.line, *lines]) if width == 1 else ()
    return Table(names, records, lines, name, texts, hashed, row_labels, sheet.separator, blanks)


def read_columns(path: Path, count: int, names: Sequence[str] = ()) -> np.ndarray:
    """A table of `count` columns of finite numbers, as float64 of shape (rows, count).

    If the header has a column for each of the `count` `names`, those are taken, in that order.
    """
    table = read_table(read_bytes(path, limits.TABLE_BYTES), str(path), count)
    order = _column_order(table, count, names)
    # A second row of words is a header under a title, or units under a header.
    first = int(len(table.rows) > 1 and all(is_wordy(str(cell)) for cell in table.rows[0]))
    rows = [[row[index] for index in order] for row in table.rows[first:]]
    for line, row in zip(table.lines[first:], rows, strict=True):
        for cell in row:
            if isinstance(cell, str):
                cause = f"{excerpt(cell)} is not a number. Correct it, or remove the row."
                raise InputError(cause, where=f"{path}:{line}")
    return np.array(rows, dtype=np.float64)


def _column_order(table: Table, count: int, names: Sequence[str]) -> list[int]:
    headings = [fold(heading) for heading in table.header or ()]
    # By their start, so that "Distance (m)" is the distance.
    found = [
        [n for n, text in enumerate(headings) if text.startswith(fold(name))] for name in names
    ]
    if found and all(len(matches) == 1 for matches in found):
        return [matches[0] for matches in found]
    if (width := len(table.rows[0])) != count:
        raise InputError(
            f"needs {count} columns, but has {width}. Separate them with commas, or with "
            "semicolons if the numbers have decimal commas.",
            where=f"{table.name}:{table.lines[0]}",
        )
    if any(matches and index not in matches for index, matches in enumerate(found)):
        cause = f"has its columns in doubtful order. Name them {' and '.join(names)}."
        raise InputError(cause, where=table.name)
    return list(range(count))


def _find_header(sheet: DelimitedText, opening: list[Row]) -> tuple[Row | None, int]:
    """The header, and the index of the first row of values. All above them is title."""
    if not opening:
        raise InputError("holds no values. Check that it was saved.", where=sheet.name)
    widths = [len(row.filled) for row in opening]
    width = max(reversed(widths[len(widths) // 2 :]), key=widths.count)
    if len(opening) > 1 and len(set(widths)) == 1 and all(row.is_wordy for row in opening):
        return opening[0], 1  # a table of text alone, whose header may well read as prose
    for index, (row, below) in enumerate(itertools.pairwise(opening)):
        if _is_title(sheet, row, below, width):
            continue
        if not row.is_wordy:
            return _commented_header(sheet, row), index
        if _lacks_label_heading(row, below):
            row = row._replace(cells=["", *row.cells])
        return row, index + 1
    last = opening[-1]
    if last.is_wordy:
        raise sheet.error("this header has no values below it. Add some rows.", last.line)
    return _commented_header(sheet, last), len(opening) - 1


def _is_title(sheet: DelimitedText, row: Row, below: Row, width: int) -> bool:
    cells = row.filled
    if not is_wordy(next(cell for cell in cells if cell)):
        return False
    if row.is_wordy and len(cells) == len(below.cells) > width and len(cells) > 1:
        return False  # a header, whose last column is mostly empty
    if len(cells) == width:
        # It may be a header above a row of text, unless it reads as prose.
        return below.is_wordy and (" " in cells[0] or (sheet.separator == " " and not row.is_wordy))
    if _lacks_label_heading(row, below):
        return False
    return len(cells) == 1 or below.is_wordy or sheet.separator == " "


def _lacks_label_heading(row: Row, below: Row) -> bool:
    """R's write.table quotes the row labels, and gives them no heading."""
    return (
        row.starts_quoted
        and below.starts_quoted
        and len(below.filled) == len(row.filled) + 1
        and not below.is_wordy
    )


def _commented_header(sheet: DelimitedText, first: Row) -> Row | None:
    """The header that numpy.savetxt writes as a comment just above the values."""
    comments = _OPENING_COMMENTS.match(sheet.text, 0, 100_000)
    if not comments or comments[0].count("\n") + 2 != first.line or '"' in comments[1]:
        return None
    row = sheet.row(first.line - 1, comments[1])
    # In `#,r,K` the first column numbers the rows.
    fits = row.is_wordy and all(row.cells[1:]) and len(set(row.cells)) == len(first.filled)
    return row if fits and len(row.cells) == len(first.filled) else None


def _are_notes(cells: Sequence[str]) -> bool:
    """Whether a column has words and no number. Otherwise a short row may lack any of its cells."""
    return any(map(is_wordy, cells)) and not any(map(NUMBER.fullmatch, cells))


def _blanks_among(sheet: DelimitedText, lines: Sequence[int]) -> list[int]:
    """The blank lines between these, unless there is one after each."""
    if set(np.diff(lines).tolist()) in ({1}, {2}):
        return []
    blank = (row.line for row in sheet.rows() if not any(row.cells))
    return [line for line in blank if lines[0] < line < lines[-1]]


def _names(sheet: DelimitedText, header: Row) -> tuple[str, ...]:
    names = tuple(filter(None, header.cells))
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise sheet.error(f"two columns are named {excerpt(name)}. Keep one.", header.line)
    return names


def _empty_cell(sheet: DelimitedText, line: int, index: int) -> InputError:
    return sheet.error(f"column {index + 1} is empty in this row. Fill it in.", line)


def _too_long(name: str) -> InputError:
    return InputError(
        f"is beyond the limit of {limits.TABLE_ROWS:,} rows or {limits.TABLE_CELLS:,} cells. "
        "Split it into several files.",
        where=name,
    )

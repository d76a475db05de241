"""A sheet of an Excel workbook, as the delimited text that the other readers take."""

import csv
import datetime
import io
import warnings
import zipfile
from typing import Any

from popsim.errors import InputError, log
from popsim.formats import limits
from popsim.formats.names import match_name, suggestion
from popsim.formats.tables.delimited import DelimitedText, open_sheet
from popsim.formats.text import decode, excerpt, too_large

MOST_UNPACKED = 5 * limits.TABLE_BYTES  # XML takes several times the room of CSV


def is_workbook(start: bytes, name: str) -> bool:
    is_named = name.lower().endswith((".xlsx", ".xlsm"))
    return start.startswith(b"PK\x03\x04") and (is_named or b"xl/workbook.xml" in start)


def sheet_of(
    data: bytes, name: str, columns: int | None = None, sheet: str | None = None
) -> DelimitedText:
    """From a file's bytes, be it text or a workbook. A sheet's rows keep their numbers as lines."""
    if not is_workbook(data, name):
        if sheet is not None:
            raise InputError("is no workbook, so it has no sheets. Remove `sheet`.", where=name)
        return open_sheet(decode(data, name), name, columns)
    import openpyxl

    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).filelist
        if sum(part.file_size for part in parts) > MOST_UNPACKED:
            raise too_large(name, MOST_UNPACKED)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return DelimitedText(_as_text(_chosen(book, sheet, name), name), name, ",")
    except (InputError, MemoryError):
        raise
    except Exception as error:  # of zip, of XML or of openpyxl, which has no class of its own
        cause = f"is a damaged workbook ({excerpt(str(error))}). Save it again, or as CSV."
        raise InputError(cause, where=name) from None


def _chosen(book: Any, written: str | None, name: str) -> Any:
    """By default the first that is visible and holds anything."""
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # which some programs write wrongly
    if written is not None:
        titles = [sheet.title for sheet in book.worksheets]
        if (found := match_name(written, titles)) is None:
            cause = f"has no sheet {excerpt(written)}. {suggestion(written, titles)}"
            raise InputError(cause, where=name)
        return book[found]
    visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
    filled = [s for s in visible if any(c is not None for row in s.values for c in row)]
    if not filled:
        raise InputError("holds no values. Check that it was saved.", where=name)
    if filled[1:]:
        log.info("%s has several sheets. The first, %s, is read.", name, excerpt(filled[0].title))
    return filled[0]


def _as_text(sheet: Any, name: str) -> str:
    rows, cells = list[list[str]](), 0
    for row in sheet.values:
        rows.append(texts := list(map(_typed, row)))
        while texts and not texts[-1]:
            texts.pop()
        if (cells := cells + len(texts)) > limits.TABLE_CELLS:
            break
    width = max(map(len, rows), default=0)
    if len(rows) * width > limits.TABLE_CELLS:
        cause = f"is beyond the limit of {limits.TABLE_CELLS:,} cells. Delete what is not needed."
        raise InputError(cause, where=name)
    # A table may begin in any column.
    first = min((next(i for i, text in enumerate(row) if text) for row in rows if row), default=0)
    text = io.StringIO()
    padded = ((row + [""] * (width - len(row)))[first:] if row else [] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(padded)
    return text.getvalue()


def _typed(value: Any) -> str:
    """A formula gives the value that was saved with it."""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return "" if value is None else " ".join(str(value).split())

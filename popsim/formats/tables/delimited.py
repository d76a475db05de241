"""Lines of text cut into cells, at whichever separator the file uses."""

import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from popsim.errors import InputError
from popsim.formats import limits
from popsim.formats.tables.cells import is_wordy
from popsim.formats.tables.comments import RowShape, is_prose, starts_with_hash
from popsim.formats.text import INVISIBLE, SPACES, excerpt

ONE_COLUMN = ""

_TYPED = str.maketrans(
    dict.fromkeys(SPACES, " ") | dict.fromkeys(INVISIBLE, "") | dict.fromkeys("“”„", '"')
)
_LINE = re.compile(r"^.*", re.MULTILINE)
_DECLARATION = re.compile(r'\s*+"?sep=([^\n"\w.+-])"?[,;\t ]*+$', re.IGNORECASE | re.MULTILINE)
_QUOTED = re.compile(r'"[^"]*+"')
_COMMA_HEADER = re.compile(r"[^,;\t]++(?:,[^,;\s][^,;\t]*+)++")
_TOKEN = re.compile(r'[^\s,;"]+')
# A comment after the values, but not a numbered label such as `trap # 3`.
_LATE_COMMENT = re.compile(r"(?<![^\W\d])\s# |\s# (?!\d+(?:[,;\t]|$))")
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2_000
_SHAPE_ROWS = 30  # reaches past any title and header


class Row(NamedTuple):
    """A line's number, from 1, and its cells without their quotes and padding."""

    line: int
    cells: list[str]
    starts_quoted: bool

    @property
    def filled(self) -> list[str]:
        """The cells up to the last that is not empty."""
        end = len(self.cells)
        while end and not self.cells[end - 1]:
            end -= 1
        return self.cells[:end]

    @property
    def is_wordy(self) -> bool:
        """Whether it holds words and no values, as a header does."""
        return any(self.cells) and all(is_wordy(cell) for cell in self.cells if cell)


@dataclass(frozen=True)
class DelimitedText:
    """Text and its separator: a character, " " for any run of blanks, or ONE_COLUMN."""

    text: str
    name: str
    separator: str

    def rows(self) -> Iterator[Row]:
        """Every line but the comments. A blank line has no cells."""
        lines = itertools.chain(_lines(self.text, self.name), [(0, "")])
        above = ""
        for (number, line), (_, below) in itertools.pairwise(lines):
            if not starts_with_hash(line):
                yield self.row(number, line)
            else:
                self._check_comment(number, line, is_prose(above) or is_prose(below))
            above = line

    def comments_as_wide_as(self, header: Row) -> list[int]:
        """The numbers of those below it."""
        lines = _lines(self.text, self.name) if "#" in self.text else ()
        return [
            number
            for number, line in lines
            if number > header.line and starts_with_hash(line) and not line.count('"') % 2
            if len(self.row(number, line).filled) == len(header.filled)
        ]

    def _check_comment(self, number: int, line: str, beside_comment: bool) -> None:
        try:
            row = self.row(number, line)
        except InputError:  # a lone quotation mark, which only a comment may have
            return
        if self._row_shape.fits(row, beside_comment):
            raise self.error(
                f"{excerpt(row.cells[0])} is not a number, and this line is shaped like a row of "
                "values. Correct the cell: spreadsheets write # for an error or too narrow a "
                'column. If the line is a comment, start it with "# ".',
                number,
            )

    @cached_property
    def _row_shape(self) -> RowShape:
        rows = (self.row(*line) for line in _lines_without_hash(self.text, self.name))
        opening = itertools.islice((row for row in rows if any(row.cells)), _SHAPE_ROWS)
        return RowShape.of(list(opening), spaced=self.separator == " ")

    def row(self, number: int, line: str) -> Row:
        """Cut one line."""
        separator = self.separator
        if not line.strip(" " if separator == "\t" else None):
            return Row(number, [], False)
        if '"' not in line:
            if separator == " ":
                return Row(number, line.split(), False)
            cells = line.split(separator) if separator else [line]
            return Row(number, [cell.strip() for cell in cells], False)
        if separator != "\t":
            line = line.replace("\t", " ").strip()
        delimiter = separator or "\x1f"
        try:
            if line.count('"') % 2:
                raise csv.Error
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cause = "a quoted cell does not end on this line, or is very long. Close or shorten it."
            raise self.error(cause, number) from None
        return Row(number, [cell.strip() for cell in cells], line.startswith('"'))

    def error(self, cause: str, line: int) -> InputError:
        """A refusal at a line."""
        return InputError(cause, where=f"{self.name}:{line}")

    def ragged(self, line: int, count: int, other_line: int, other_count: int) -> InputError:
        """The refusal of a row that is wider or narrower than another."""
        fix = "Give every row the same columns."
        if self.separator == "," and count > other_count:
            fix = "If it has decimal commas, use points, or put semicolons between the columns."
        return self.error(
            f"this row has {count} column{'s' * (count != 1)}, "
            f"but line {other_line} has {other_count}. {fix}",
            line,
        )


def long_line(where: str) -> InputError:
    """The refusal of a line that is beyond the limit."""
    cause = f"has a line that is longer than the limit of {limits.LINE_CHARACTERS:,} characters."
    return InputError(cause, where=where)


def _lines(text: str, name: str) -> Iterator[tuple[int, str]]:
    """Numbered lines, one at a time so that a large file is not held twice."""
    for number, found in enumerate(_LINE.finditer(text), start=1):
        if found.end() - found.start() > limits.LINE_CHARACTERS:
            raise long_line(f"{name}:{number}")
        line = found[0] if found[0].isascii() else found[0].translate(_TYPED)
        if line.startswith("```"):  # the fence of a table copied from Markdown
            continue
        if "#" in line and '"' not in line and not is_prose(line):
            line = _LATE_COMMENT.split(line, maxsplit=1)[0]
        yield number, line


def _lines_without_hash(text: str, name: str) -> Iterator[tuple[int, str]]:
    return (line for line in _lines(text, name) if not starts_with_hash(line[1]))


def open_sheet(text: str, name: str, columns: int | None = None) -> DelimitedText:
    """Find the separator. The number of `columns`, if known, settles rows such as `0,5`."""
    if declared := _DECLARATION.match(text):
        blanks = "\n" * declared[0].count("\n")
        return DelimitedText(blanks + text[declared.end() :], name, declared[1])
    filled = (line[:_SAMPLE_CHARACTERS].strip() for _, line in _lines_without_hash(text, name))
    sample = list(itertools.islice(filter(_TOKEN.search, filled), _SAMPLE_LINES))
    if not sample:
        comments = ", as lines that start with # are comments" * ("#" in text)
        raise InputError(f"holds no values{comments}. Check that it was saved.", where=name)
    # Titles may hold any sign, so the evidence is the rows that look most like values.
    body = [line for line in sample if _starts_with_value(line)] or sample[-1:]
    above = sample[: sample.index(body[0])]
    header = _QUOTED.sub("q", above[-1]) if above else None
    body = [_QUOTED.sub("0", line) for line in body]
    if _has_comma_header([_QUOTED.sub("q", line) for line in sample]):
        return DelimitedText(text, name, ",")
    if _has_tab_header(sample):
        return DelimitedText(text, name, "\t")
    return DelimitedText(text, name, _separator(body, header, columns, name))


def _has_comma_header(lines: list[str]) -> bool:
    """Whether the first line is names such as `site,Area (ha)`, and each row has as many commas.

    That settles it, whatever blanks or semicolons a column of free text holds.
    """
    is_header = _COMMA_HEADER.fullmatch(lines[0]) and all(map(is_wordy, lines[0].split(",")))
    return bool(is_header) and len({line.count(",") for line in lines}) == 1


def _has_tab_header(lines: list[str]) -> bool:
    """The same for tabs. GBIF's downloads have semicolons in most of their rows."""
    is_header = set(lines[0]).isdisjoint(",;") and all(map(is_wordy, lines[0].split("\t")))
    return is_header and all("\t" in line for line in lines)


def _starts_with_value(line: str) -> bool:
    return not is_wordy(_TOKEN.findall(line)[0])


def _separator(body: list[str], header: str | None, columns: int | None, name: str) -> str:
    def anywhere(pattern: str) -> str | None:
        return next(filter(re.compile(pattern).search, body), None)

    def mostly(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in body) >= len(body)

    if mostly(";"):
        return ";"
    if mostly(r"(?<![,\t])\t++(?!,)"):
        return "\t"
    if mostly(r"(?<![\w.])[0-9.]++(?:[eE][-+]?[0-9]++)? ++[-+−–]?[0-9.]"):
        return " "
    has_words = anywhere(r"\S +\S") and not anywhere(r" [-+*/^<>=]+ ")
    if not anywhere(",") or (anywhere(r"^[^,]*\([^)]*,") and "," not in (header or ",")):
        return " " if has_words else ONE_COLUMN
    if header is not None and "," in header:
        return ","
    if (line := anywhere(r"(?<![\w.])[0-9]++,[0-9]++,\s++[-+]?[0-9]")) or (
        line := anywhere(r"^[^.]*,0[0-9]++,|^[^.]*,[0-9]++,0[0-9]")
    ):
        raise _ambiguous(line, name)
    if anywhere(r"(?<![0-9]),|,(?![0-9])|,[^\s,]*+,|\.[^\s,]*+,|,[0-9]++\."):
        return ","
    # Each comma now stands where a decimal comma could.
    if has_words:
        return " "
    if columns is not None:
        return ONE_COLUMN if columns == 1 else ","
    if anywhere(r"^[^,]*$") or (header is not None and " " not in header):
        return ONE_COLUMN
    raise _ambiguous(body[0], name)


def _ambiguous(line: str, name: str) -> InputError:
    return InputError(
        f"the row {excerpt(line)} is ambiguous: a comma could mark decimals or separate columns. "
        "Use decimal points, or add the first line sep=, (for columns) or sep=; (for decimals).",
        where=name,
    )

"""Telling a # comment from a row whose first cell starts with #.

A spreadsheet writes `#NUM!` for an error, in each language differently, and `###` for a number that
is too wide for its column. No list of these is complete, so a row is known by its shape.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from popsim.formats.tables.cells import is_wordy

if TYPE_CHECKING:
    from popsim.formats.tables.delimited import Row

_STARTS_WITH_HASH = re.compile(r'\s*+"?#(?!(?:N/A|NV|N/D)\b)')  # those three mean no data
_PROSE = re.compile(r'\s*+"?#++ ')


def starts_with_hash(line: str) -> bool:
    """Whether a line is a comment, or else a row that could be taken for one."""
    return bool(_STARTS_WITH_HASH.match(line))


def is_prose(text: str) -> bool:
    """Whether text starts as the usual comment does, `# words`, and as no spreadsheet's cell."""
    return bool(_PROSE.match(text))


@dataclass(frozen=True)
class RowShape:
    """What the rows of values in one file look like."""

    header_line: int  # 0 if there is no header
    first_line: int
    widths: frozenset[int]  # with and without trailing separators
    text_columns: frozenset[int]
    spaced: bool  # whether blanks separate the cells, as they do the words of a comment

    @classmethod
    def of(cls, opening: Sequence[Row], spaced: bool) -> RowShape:
        """From the first rows that are not blank and do not start with #."""
        # Where every row is words, all but the first are values.
        start = next((n for n, row in enumerate(opening) if not row.is_wordy), 1)
        body = opening[start:]
        texts = {n for row in body for n, cell in enumerate(row.cells) if is_wordy(cell)}
        if not body:
            body = opening
        elif texts and opening[0].is_wordy:
            start = 1  # a row of words may be values, too
        widest = max((len(row.filled) for row in body), default=0)
        return cls(
            header_line=opening[start - 1].line if start and opening else 0,
            first_line=body[0].line if body else 0,
            widths=frozenset({widest, *(len(row.cells) for row in body)}),
            text_columns=frozenset(texts),
            spaced=spaced,
        )

    def fits(self, row: Row, beside_comment: bool) -> bool:
        """Whether a line that starts with # has the shape of a row of values."""
        first, rest = row.cells[0], row.filled[1:]
        words = {n for n, cell in enumerate(rest, 1) if is_wordy(cell) and cell[0] != "#"}
        if row.line < self.header_line or not words <= self.text_columns:
            return False
        if is_prose(first) or (" " in first and not rest):
            return False
        is_hashes = not first.strip("#")
        is_capitals = first == first.upper() and any(map(str.isalpha, first))
        is_exclaimed = first.endswith(("!", "?"))
        if not {len(row.cells), len(row.filled)} & self.widths:
            return is_capitals and is_exclaimed and row.line > self.first_line
        if is_hashes and not rest:  # or a rule drawn above or below a comment
            return len(first) > 1 and not beside_comment
        if is_hashes:
            return len(first) > 1 or not self.spaced
        if first[1:] and not is_wordy(first.lstrip("#")) and 0 not in self.text_columns:
            return False  # a row of numbers that was commented out
        if is_capitals or is_exclaimed:
            return True
        return not self.spaced and len(words) < len(rest)

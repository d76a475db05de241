"""The numbers in one table, whose other cells show whether `1,250` is 1.25 or 1250."""

import contextlib
import math
import re

import numpy as np

from popsim.errors import InputError
from popsim.formats.numbers import NUMBER, decimals_or_thousands, plain_number, ungrouped
from popsim.formats.text import DASHES, excerpt, tidy

Cell = int | float | str

# The words that R, pandas and spreadsheets write among numbers.
WORDS = {
    **dict.fromkeys(["", "na", "nan", "-nan", "n/a", "#n/a", "#nv", "#n/d", "null"], math.nan),
    **dict.fromkeys(["1.#qnan", "-1.#qnan", "-1.#ind", "-nan(ind)"], math.nan),  # C, on Windows
    "true": 1.0,
    "false": 0.0,
}

# Also a bound such as <1, and LibreOffice's Err:502 in any language.
_STARTS_AS_NUMBER = re.compile(
    rf"(?:[<>≤≥]=? ?)?[-+{DASHES}]?(?:[.,]?[0-9]|inf(?:inity)?$)|\w+ ?: ?5[0-9][0-9]$",
    re.IGNORECASE,
)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_THREE_DECIMALS = re.compile(r"[.,](?<![ -]0[.,])[0-9]{3}(?![0-9eE])")
_SURE_DECIMAL = re.compile(r"-?[0-9]{1,20}[.,][0-9]{4,20}")
_BARE_NUMBERS = re.compile(r"[-+0-9.,eEnNa ]*")
_MOST_REMEMBERED = 100_000


def is_wordy(text: str) -> bool:
    """Whether a cell could belong to a title or a header: it is no attempt at a value."""
    return not _STARTS_AS_NUMBER.match(text) and text.lower() not in WORDS


class CellReader:
    """Reads every mark as a decimal mark. Call `finish` to learn whether that was right."""

    def __init__(self, name: str, separator: str) -> None:
        self.name = name
        self.separator = separator
        self.decimal_marks: set[str] = set()  # seen where they cannot separate thousands
        self.doubts: dict[str, tuple[str, int]] = {}  # a mark's first cell where it can, and line
        self.known: dict[str, Cell] = {}  # cells repeat, so this saves both time and memory

    def cell(self, text: str, line: int) -> Cell:
        """A number, or else the text."""
        # A short cut for long tables of values that do not repeat.
        if len(self.known) == _MOST_REMEMBERED and _SURE_DECIMAL.fullmatch(text):
            self.decimal_marks.add("," if "," in text else ".")
            return float(text.replace(",", "."))
        value = self.known.get(text)
        if value is None:
            try:
                value = self._parse(text, line)
            except InputError as error:
                raise InputError(f"a cell {error.cause}", where=f"{self.name}:{line}") from None
            if len(self.known) < _MOST_REMEMBERED:
                self.known[text] = value
        return value

    def _parse(self, text: str, line: int) -> Cell:
        typed = tidy(text)
        if NUMBER.fullmatch(typed):
            if mark := "." if "." in typed else "," if "," in typed else "":
                if typed[-4:-3] == mark and _MAYBE_THOUSANDS.fullmatch(typed):
                    self.doubts.setdefault(mark, (typed, line))
                else:
                    self.decimal_marks.add(mark)
            return plain_number(typed.replace(",", "."))
        if self.separator in (",", ";", "\t") and (joined := ungrouped(typed)):
            if "." in joined:
                self.decimal_marks.add(max(".,", key=typed.rfind))
            return plain_number(joined)
        if typed[:1] + typed[-1:] == "()" and NUMBER.fullmatch(typed[1:-1]):
            raise InputError(
                f"is ambiguous: spreadsheets write {excerpt(typed)} for a negative number. "
                "Write it without brackets, with its sign."
            )
        return text

    def floats(self, cells: list[str], line: int) -> np.ndarray:
        """A row of numbers, with NaN for no data."""
        joined = " " + " ".join(cells)
        if self._holds_no_news(joined):
            with contextlib.suppress(ValueError):
                typed = [cell.replace(",", ".") for cell in cells] if "," in joined else cells
                values = np.array(typed, dtype=np.float64)
                if not np.isinf(values).any():
                    return values
        return np.array([self.number(cell, line) for cell in cells], dtype=np.float64)

    def _holds_no_news(self, joined: str) -> bool:
        """Whether a row can be converted at once, as it says nothing new about the marks."""
        marks = {mark for mark in ".," if mark in joined}
        return (
            marks <= self.decimal_marks
            and bool(_BARE_NUMBERS.fullmatch(joined))
            and (marks <= self.doubts.keys() or not _THREE_DECIMALS.search(joined))
        )

    def number(self, text: str, line: int) -> float:
        """One number, or NaN for no data."""
        value = self.cell(text, line)
        if not isinstance(value, str):
            return float(value)
        if value.lower() not in WORDS:
            raise InputError(
                f"{excerpt(value)} is not a finite number. Write a number, or NA for no data.",
                where=f"{self.name}:{line}",
            )
        return WORDS[value.lower()]

    def finish(self) -> None:
        """Refuse a cell such as `1,250` unless the rest of the file shows what its mark means."""
        # Semicolons are what a spreadsheet writes where the point separates thousands.
        assumed = set() if self.separator == ";" else {"."}
        for mark, (text, line) in self.doubts.items():
            if (self.decimal_marks or assumed) != {mark}:
                raise InputError(decimals_or_thousands(text), where=f"{self.name}:{line}")

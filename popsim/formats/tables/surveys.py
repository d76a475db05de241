"""Field data: a table with gaps, of which only the columns and rows in use have to make sense."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from popsim.errors import InputError
from popsim.formats import limits
from popsim.formats.tables.cells import WORDS, CellReader
from popsim.formats.tables.dates import are_seasons, looks_like_date, read_dates
from popsim.formats.tables.labelled import identifier
from popsim.formats.tables.records import read_table
from popsim.formats.text import excerpt, read_bytes

MISSING = {word for word, value in WORDS.items() if math.isnan(value)} | {"<na>", "nat", "."}
JUDGED_CELLS = 200  # of each column, for what its decimal mark is


class Reading(NamedTuple):
    """A column as numbers. NaN is an empty cell, or one of the `flaws`, which are by row."""

    values: np.ndarray
    flaws: Mapping[int, str] = {}
    are_dates: bool = False  # which are counted in days from long ago


@dataclass(frozen=True, eq=False)
class Survey:
    name: str
    texts: Mapping[str, Sequence[str]]  # by heading
    lines: Sequence[int] | None = None  # None: a data frame, whose rows count from 0
    separator: str = ","
    _readings: dict[str, Reading] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.texts.values())))

    def line(self, row: int) -> int:
        return int(row) if self.lines is None else self.lines[row]

    def place(self, row: int) -> str:
        """In the middle of a sentence."""
        return f"{'row' if self.lines is None else 'line'} {self.line(row)}"

    def refusal(self, row: int, cause: str) -> InputError:
        where = f", {self.place(row)}" if self.lines is None else f":{self.line(row)}"
        return InputError(cause, where=self.name + where)

    def is_filled(self, heading: str) -> np.ndarray:
        return np.array([text.lower() not in MISSING for text in self.texts[heading]])

    def reading(self, heading: str) -> Reading:
        if heading not in self._readings:
            rows = np.flatnonzero(self.is_filled(heading)).tolist()
            opening = [self.texts[heading][row] for row in rows[:JUDGED_CELLS]]
            has_dates = 2 * sum(map(looks_like_date, opening)) > len(opening)
            has_dates &= not are_seasons(opening)
            self._readings[heading] = (self._dates if has_dates else self._numbers)(heading, rows)
        return self._readings[heading]

    def _numbers(self, heading: str, rows: list[int]) -> Reading:
        reader, values, flaws = self._reader(), np.full(len(self), np.nan), {}
        reader.decimal_marks |= self._decimal_marks
        for row in rows:
            try:
                values[row] = reader.number(text := self.texts[heading][row], self.line(row))
            except InputError:
                flaws[row] = (
                    f"the column {excerpt(heading)} has {excerpt(text)}, which is not a number. "
                    "Write a number, or NA for none."
                    + f" For 1 and 0, write \"{identifier(heading)} == 'yes'\"."
                    * (text.lower() in ("yes", "no"))
                )
        reader.finish()
        return Reading(values, flaws)

    def _dates(self, heading: str, rows: list[int]) -> Reading:
        texts, values = self.texts[heading], np.full(len(self), np.nan)
        try:
            days = read_dates(texts[row] for row in rows)
        except InputError as error:
            text = str(error.at[0])
            cause = f"the column {excerpt(heading)} has {excerpt(text)}, {error.cause}"
            raise self.refusal(texts.index(text), cause) from None
        values[rows] = [days[texts[row]] or np.nan for row in rows]
        flaws = {
            row: f"the column {excerpt(heading)} has {excerpt(texts[row])}, which is not a date "
            "like the others. Correct it."
            for row in rows
            if days[texts[row]] is None
        }
        return Reading(values, flaws, True)

    def _reader(self) -> CellReader:
        return CellReader(self.name, self.separator)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The one that the table uses, if any of its columns shows that."""
        reader = self._reader()
        for text in (text for cells in self.texts.values() for text in cells[:JUDGED_CELLS]):
            try:
                reader.cell(text, 0)
            except InputError:
                continue
        return reader.decimal_marks if len(reader.decimal_marks) == 1 else set()


def read_survey(path: Path, sheet: str | None = None) -> Survey:
    data = read_bytes(path, limits.TABLE_BYTES)
    table = read_table(data, str(path), is_text=lambda *_: True, sheet_name=sheet)
    return Survey(str(path), table.text_by_heading(), table.lines, table.separator)


def pack_survey(texts: Mapping[str, Sequence[str]]) -> bytes:
    """Results hold these bytes, so later releases must read them."""
    return json.dumps(texts).encode()


def unpack_survey(data: bytes) -> Survey:
    return Survey("data", json.loads(data))

"""Tables whose rows stand for classes: a row of values for each, or a list of links."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from popsim.errors import InputError
from popsim.formats import limits
from popsim.formats.names import fold, match_name, suggestion
from popsim.formats.tables.cells import CellReader, is_wordy
from popsim.formats.tables.records import read_table
from popsim.formats.text import excerpt, first_few, read_bytes

LABEL_HEADINGS = ("name", "label", "id", "class")
TOTALS = ("total", "totals", "grand_total", "sum")


@dataclass(frozen=True)
class Columns:
    """Each column as it was typed, and as numbers if all its cells are. The others have `flaws`."""

    path: str
    lines: Sequence[int]
    texts: Mapping[str, Sequence[str]]  # by heading. Row labels without one come under ""
    numbers: Mapping[str, np.ndarray]
    flaws: Mapping[str, InputError]
    doubtful_blanks: Sequence[int] = ()  # see `Table`

    def heading(self, written: str) -> str:
        if (found := find_heading(written, self.texts)) is None:
            advice = suggestion(written, map(identifier, filter(None, self.texts)))
            raise InputError(f"has no column {excerpt(written)}. {advice}", where=self.path)
        return found

    def values(self, heading: str) -> np.ndarray:
        if heading in self.flaws:
            raise self.flaws[heading]
        return self.numbers[heading]

    def check_no_total(self) -> None:
        if cause := last_row_as_total(self.texts):
            raise InputError(cause, where=f"{self.path}:{self.lines[-1]}")

    def check_no_gap(self) -> None:
        """For a series, in which a row that is passed over would bring all later ones forward."""
        if self.doubtful_blanks:
            cause = "this line is blank, so a value may be missing. Fill it in, or delete the line."
            raise InputError(cause, where=f"{self.path}:{self.doubtful_blanks[0]}")

    def value_heading(self, column: str | None, taken: Sequence[str | None]) -> str:
        """Of the `column` that is named, or else of the only one with numbers that is not taken."""
        if column:
            return self.heading(column)
        others = [heading for heading in self.texts if heading and heading not in taken]
        candidates = [heading for heading in others if heading in self.numbers] or others
        if len(candidates) != 1:
            advice = f"Choose one with `column`: {first_few(others)}." if others else "Add one."
            raise InputError(f"has {len(candidates)} columns of numbers. {advice}", where=self.path)
        return candidates[0]

    def label_heading(self, set_name: str, names: Sequence[str] = ()) -> str | None:
        """Of the column that names the rows: by the `names` in it, its heading, or its words."""
        headings = {fold(heading): heading for heading in self.texts}
        columns = self.texts.items()
        found = [heading for heading, cells in columns if names and set(cells) == set(names)]
        found += [headings[key] for key in (fold(set_name), *LABEL_HEADINGS) if key in headings]
        found += [
            h for h, cells in columns if all(map(is_wordy, cells)) and len(set(cells)) == len(cells)
        ]
        # R numbers its rows from 1, whatever order their names are in.
        has_row_names = not only_count(self.texts.get("", ()))
        return next((heading for heading in (*found, "") if heading or has_row_names), None)

    def labels(self, heading: str) -> Sequence[str]:
        seen: set[str] = set()
        for line, label in zip(self.lines, self.texts[heading], strict=True):
            if not label or label in seen:
                cause = (
                    f"{excerpt(label)} names a second row." if label else "this row has no name."
                )
                raise InputError(f"{cause} Give each row its own.", where=f"{self.path}:{line}")
            seen.add(label)
        return self.texts[heading]


def only_count(labels: Sequence[str]) -> bool:
    """As R and pandas label what has no names: 0, 1, 2 or 1, 2, 3, or V1, V2, V3."""
    numbers = [label.lstrip("VX") for label in labels]
    return any(numbers == [str(n + first) for n in range(len(labels))] for first in (0, 1))


def last_row_as_total(texts: Mapping[str, Sequence[str]]) -> str | None:
    """The cause, if a word in the last row, and in no row above it, says that it sums the rest."""
    for cells in texts.values():
        if len(cells) > 1 and fold(cells[-1]).rstrip(":") in TOTALS and cells.count(cells[-1]) == 1:
            return f"the row {cells[-1]} would count like the others. Remove it, or rename it."
    return None


def identifier(heading: str) -> str:
    """As an expression can write it: `Area (ha)` is Area_ha."""
    return re.sub(r"\W+", "_", heading).strip("_")


def find_heading(written: str, headings: Iterable[str]) -> str | None:
    known = {identifier(heading): heading for heading in headings if heading}
    return known.get(match_name(identifier(written), known) or "")


def read_labelled(path: Path, sheet: str | None = None) -> Columns:
    data = read_bytes(path, limits.TABLE_BYTES)
    table = read_table(data, str(path), is_text=lambda *_: True, sheet_name=sheet)
    texts = table.text_by_heading()
    reader, numbers, flaws = CellReader(str(path), table.separator), {}, {}
    for heading, cells in texts.items():
        try:
            pairs = zip(cells, table.lines, strict=True)
            numbers[heading] = np.array([_number(reader, heading, *pair) for pair in pairs])
        except InputError as flaw:
            flaws[heading] = flaw
    reader.finish()
    texts = {"": list(table.row_labels), **texts} if table.row_labels else texts
    return Columns(str(path), table.lines, texts, numbers, flaws, table.doubtful_blanks)


def _number(reader: CellReader, heading: str, cell: str, line: int) -> float:
    value = reader.cell(cell, line) if cell else cell
    if isinstance(value, str) and value.lower() in ("true", "false"):
        return float(value.lower() == "true")
    if isinstance(value, str):
        found = f"{excerpt(cell)}, which is not a number" if cell else "an empty cell"
        cause = f"the column {excerpt(heading)} has {found}. Give each row a number."
        raise InputError(cause, where=f"{reader.name}:{line}")
    return float(value)

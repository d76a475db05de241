"""A value for each code of a land-cover raster."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from popsim.errors import InputError, placed
from popsim.formats.names import fold
from popsim.formats.text import first_few
from popsim.spec.inputs import Inputs
from popsim.spec.layers.sections import OTHER, File, code_of
from popsim.validation import shown

CODE_HEADINGS = ("code", "codes", "class", "id", "value")
MOST_LISTED = 20


@dataclass(frozen=True)
class CodeTable:
    values: tuple[tuple[str, float | str], ...]  # by code

    @property
    def expressions(self) -> dict[str, str]:
        """Each that is not a number, with the first code that has it."""
        return {value: code for code, value in self.values[::-1] if isinstance(value, str)}

    def terms(self, codes: np.ndarray, path: str) -> np.ndarray:
        """A field of the values that are numbers; then for each expression, 1 where it applies."""
        given, expressions = dict(self.values), list(self.expressions)
        found = np.unique(codes[has_data := ~np.isnan(codes)])
        names = [f"{code:.15g}" for code in found.tolist()]
        if OTHER not in given and (missing := [name for name in names if name not in given]):
            which = f"code{'s' * (len(missing) > 1)} {first_few(missing, MOST_LISTED)}"
            cause = f"has no value for the {which}, which {path} holds."
            raise InputError(f"{cause} Give each a value, or add `other: 0`.", ("classes",))
        table = np.zeros((1 + len(expressions), len(found)))
        for column, value in enumerate(given.get(name, given.get(OTHER)) for name in names):
            if isinstance(value, str):
                table[1 + expressions.index(value), column] = 1
            else:
                table[0, column] = value
        terms = np.full((len(table), *codes.shape), np.nan)
        terms[:, has_data] = table[:, found.searchsorted(codes[has_data])]
        return terms


def code_table(section: File, inputs: Inputs) -> CodeTable | None:
    """What the spec writes overrides what its table gives."""
    if not section.classes:
        return None
    written = dict(section.classes)
    path, column, sheet = (written.pop(key, None) for key in ("file", "column", "sheet"))
    with placed("classes"):
        read = _read(inputs, path, column or section.column, sheet or section.sheet) if path else {}
    return CodeTable(tuple((read | written).items()))


def _read(inputs: Inputs, path: str, column: str | None, sheet: str | None) -> dict[str, float]:
    table = inputs.columns(path, sheet)
    taken = table.heading(column) if column else None
    headings = [heading for heading in table.texts if heading and heading != taken]
    coded = [h for h in headings if all(map(_may_be_code, table.texts[h]))]
    named = [h for word in CODE_HEADINGS for h in coded if fold(h) == word]
    if not headings:
        raise InputError("has no column of codes. Add one, called code.", where=path)
    heading = (named or coded or headings)[0]
    # A column with one bad cell is still a candidate, lest another be taken in its place.
    others = [h for h in headings if h != heading and any(map(_may_be_code, table.texts[h]))]
    if not taken and len(others) != 1:
        advice = f"Choose one with `column`: {first_few(others)}." if others else "Add one."
        raise InputError(f"has {len(others)} columns of values. {advice}", where=path)
    values, found = table.values(taken or others[0]), dict[str, float]()
    for line, text, value in zip(table.lines, table.texts[heading], values.tolist(), strict=True):
        with placed("the code", where=f"{path}:{line}"):
            code = code_of(text)
        if code is None or code in found:
            cause = "is given a second time. Keep one." if code else "is no code. Write a number."
            raise InputError(f"{shown(text)} {cause}", where=f"{path}:{line}")
        found[code] = value
    return found


def _may_be_code(text: str) -> bool:
    try:
        return code_of(text) is not None
    except InputError:  # such as 1,250.5, which a spec may not write but a table may
        return True

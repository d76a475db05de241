"""Expressions of the data's columns, which may compare text and dates."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from popsim.equations.evaluate import evaluate
from popsim.equations.operator import Scope
from popsim.equations.parse import TOKEN, parse
from popsim.equations.tree import Node, apply, labels, name, number, rewrite, substitute
from popsim.errors import InputError, KeyPath, dotted, log, placed
from popsim.formats.names import fold, match_name, suggestion
from popsim.formats.tables.dates import day_of
from popsim.formats.tables.labelled import find_heading, identifier
from popsim.formats.tables.surveys import Reading, Survey
from popsim.formats.text import excerpt, tidy

BARE_DATE = re.compile(r"(?<![\w'\"])\d{4}-\d\d-\d\d")
NO_OTHER_NAMES = Scope(())
OR_LEAVE_OUT = "or leave the row out with `rows`."


class ColumnReader:
    """In the trees that it gives, a column has a label that no spec can write."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.readings: dict[str, Reading] = {}  # by label
        self.headings: dict[str, str] = {}  # of the column that each label is, or is a test of
        self.first_day: float | None = None  # from which all dates are counted
        self.hidden: dict[str, KeyPath] = {}  # names that a column has too, and where they are used

    def heading(self, written: str, at: KeyPath) -> str:
        with placed(*at):
            found = find_heading(written, self.survey.texts)
        if found is None:
            advice = suggestion(written, self.survey.texts)
            raise InputError(f"names no column of {self.survey.name}. {advice}", at)
        return found

    def column(self, heading: str) -> Node:
        label = f"column {list(self.survey.texts).index(heading)}"
        if label not in self.readings:
            reading = self.survey.reading(heading)
            if reading.are_dates:
                if self.first_day is None:
                    first = int(np.nanargmin(reading.values))
                    self.first_day = reading.values[first]
                    log.info(
                        "Dates count days from %s.", excerpt(self.survey.texts[heading][first])
                    )
                reading = reading._replace(values=reading.values - self.first_day)
            self.readings[label], self.headings[label] = reading, heading
        return name(label)

    def parse(
        self,
        written: str | float,
        at: KeyPath,
        scope: Scope = NO_OTHER_NAMES,
        columns_first: bool = True,
    ) -> Node:
        """It may use the names in `scope` too. If a column has one of them, either comes first."""
        if not isinstance(written, str):
            return number(written)
        headings = self.survey.texts
        if written in headings and columns_first:
            return self.column(written)
        columns = {identifier(h): h for h in headings} | {h: h for h in headings}
        literals = self._literals(written, [*columns, *scope.names], scope)
        tree = parse(written, replace(scope, names=[*scope.names, *columns, *literals]), at)
        if not columns_first:
            self.hidden |= {n: at for n in labels([tree]) if n in columns and n in scope.names}
            columns = {key: heading for key, heading in columns.items() if key not in scope.names}
        with placed(*at):
            [tree] = rewrite([tree], lambda node: self._compared(node, columns))
            tree = substitute(
                tree, {n: self.column(columns[n]) for n in labels([tree]) if n in columns}
            )
            has_dates = any(self.readings[label].are_dates for label in self.used(tree))
            if has_dates and (date := BARE_DATE.search(written)):
                raise InputError(f"would take {date[0]} as a sum. Write '{date[0]}'.")
            return substitute(tree, {n: self._date(n) for n in labels([tree]) if n in literals})

    def used(self, *trees: Node) -> list[str]:
        return [label for label in labels(trees) if label in self.readings]

    def is_filled(self, tree: Node) -> np.ndarray:
        """For each row of the survey, whether it has all the columns that the tree needs."""
        filled = [self.survey.is_filled(self.headings[label]) for label in self.used(tree)]
        return np.all([np.ones(len(self.survey), bool), *filled], axis=0)

    def values(self, label: str, rows: np.ndarray, needed_by: KeyPath = ()) -> np.ndarray:
        """Refuses a cell that is no number; and an empty one, if it is `needed_by` some key."""
        values, flaws, _ = self.readings[label]
        for row in np.sort(rows[np.isnan(values[rows])]).tolist() if flaws or needed_by else ():
            if row in flaws:
                raise self.survey.refusal(row, flaws[row])
            if needed_by:
                cause = (
                    f"the column {excerpt(self.headings[label])} is empty, and {dotted(needed_by)}"
                )
                raise self.survey.refusal(row, f"{cause} needs it. Fill it in, {OR_LEAVE_OUT}")
        return values[rows]

    def evaluate(self, tree: Node, rows: np.ndarray, needed_by: KeyPath = ()) -> np.ndarray:
        """A tree of columns alone. If it is `needed_by` some key, it must be finite."""
        known = {label: self.values(label, rows, needed_by) for label in self.used(tree)}
        values = np.broadcast_to(evaluate(tree, known), rows.shape).astype(float)
        for index in np.flatnonzero(~np.isfinite(values))[:1] if needed_by else ():
            cause = f"{dotted(needed_by)} comes to {values[index]:g} in this row."
            raise self.survey.refusal(rows[index], f"{cause} Correct it, {OR_LEAVE_OUT}")
        return values

    def _literals(self, written: str, known: Collection[str], scope: Scope) -> list[str]:
        """Its quoted texts; and if it tests for equality, the bare words that some cell holds."""
        tokens = list(TOKEN.finditer(" ".join(tidy(written).split())))
        found = [token[0][1:-1] for token in tokens if token.lastgroup == "text"]
        if any(token[0] in ("==", "!=") for token in tokens):
            cells = set().union(*self.survey.texts.values())
            words = {fold(cell) for cell in cells if cell.isidentifier()}
            found += [token[0] for token in tokens if fold(token[0]) in words]
        taken = {*known, *(label for classes in scope.classes for label in classes.names)}
        return [text for text in found if text not in taken]

    def _compared(self, node: Node, columns: dict[str, str]) -> Node:
        """A test of a column of text becomes a column of its own, of 1 and 0."""
        if node.kind not in ("==", "!="):
            return node
        for column, other in (node.operands, node.operands[::-1]):
            if column.kind != "name" or column.label not in columns or other.operands:
                continue
            reading = self.survey.reading(heading := columns[column.label])
            if reading.flaws and not reading.are_dates:
                label = f"test {len(self.readings)}"
                matches = self._matches(heading, other, columns)
                self.readings[label], self.headings[label] = Reading(matches * 1.0), heading
                return name(label) if node.kind == "==" else apply("not", name(label))
        return node

    def _matches(self, heading: str, other: Node, columns: dict[str, str]) -> np.ndarray:
        cells = self.survey.texts[heading]
        if other.kind == "number":  # among plots 1, 2 and control
            return self.survey.reading(heading).values == other.label
        if text := match_name(other.label, cells):
            for variant in sorted({c for c in set(cells) if c != text and fold(c) == fold(text)}):
                log.warning(
                    "warning: Rows with %s do not count as %s.", excerpt(variant), excerpt(text)
                )
            return np.array(cells) == text
        if other.label in columns:
            return np.array(cells) == self.survey.texts[columns[other.label]]
        cause = f"looks for {excerpt(other.label)}, which no row has as its {excerpt(heading)}."
        raise InputError(f"{cause} {suggestion(other.label, cells)}")

    def _date(self, text: str) -> Node:
        if self.first_day is None or (day := day_of(text)) is None:
            cause = f"uses {excerpt(text)} as a number. Compare a column of text with it, as in"
            raise InputError(f"{cause} site == 'north'; or write a date as '2020-03-31'.")
        return number(day - self.first_day)

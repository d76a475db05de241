"""Maps over replicates, from sums that do not depend on the order in which they are added.

This is Demmel and Nguyen's binned summation. Each number is cut into digits at fixed powers of 2,
and a cell keeps a whole-number sum for each of the highest three places that its numbers reach.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

BITS, PLACES = 32, 3  # which keep any one number whole, and leave room to add 2^31 of them
# The rows of `CellSums.table`. A sum takes one for its highest place, and one for each digit.
CELL, OCCUPIED, TOTAL, SQUARES, ROWS = 0, 1, 2, 3 + PLACES, 4 + 2 * PLACES
LOWEST = -1000  # a place below any number's
ROUND_OFF = 8 * np.finfo(float).eps  # of the mean square: a smaller variance cannot be told from 0
MAPS = ("occupancy", "ensemble_mean", "ensemble_sd")


@dataclass
class CellSums:
    """Of one variable at one time. The table has a column for each cell that was ever not 0."""

    table: np.ndarray

    @classmethod
    def of(cls, cells: np.ndarray, values: np.ndarray, level: float) -> CellSums:
        """Of one replicate. The `cells` are in order, and their values finite and not 0."""
        table, (fractions, powers) = np.empty((ROWS, len(cells)), np.int64), np.frexp(values)
        table[CELL], table[OCCUPIED] = cells, values >= level
        _cut(fractions, powers, table[TOTAL:SQUARES])
        squares, more = np.frexp(fractions * fractions)
        _cut(squares, 2 * powers + more, table[SQUARES:])
        return cls(table)

    def add(self, other: CellSums) -> None:
        own, cells = self.table[CELL], other.table[CELL]
        places = own.searchsorted(cells)
        is_new = np.append(own, -1)[places] != cells
        if is_new.any():
            empty = np.zeros((ROWS, np.count_nonzero(is_new)), np.int64)
            empty[CELL], empty[[TOTAL, SQUARES]] = cells[is_new], LOWEST
            self.table = np.insert(self.table, places[is_new], empty, axis=1)
            places += is_new.cumsum() - is_new
        both = self.table.take(places, axis=1)
        both[OCCUPIED] += other.table[OCCUPIED]
        for rows in (slice(TOTAL, SQUARES), slice(SQUARES, ROWS)):
            top = np.maximum(both[rows][0], other.table[rows][0])
            both[rows][1:] = _digits_from(top, both[rows]) + _digits_from(top, other.table[rows])
            both[rows][0] = top
        for row, values in zip(self.table, both, strict=True):
            row[places] = values

    @np.errstate(all="ignore")
    def maps(self, count: int, cells: int) -> np.ndarray:
        """A row for each of MAPS. What so few replicates cannot give is NaN."""
        table, maps = self.table, np.zeros((len(MAPS), cells))
        # In units of the total's highest place, lest the squares overflow.
        top = table[TOTAL]
        total, squares = _number(table[TOTAL:SQUARES], top), _number(table[SQUARES:], 2 * top)
        spread = squares - total * total / count
        variance = np.where(spread > ROUND_OFF * squares, spread, 0) / (count - 1)
        moments = np.ldexp([total / count, np.sqrt(variance)], BITS * top)
        maps[:, table[CELL]] = table[OCCUPIED] / count, *moments
        if count == 0:
            maps[:] = np.nan
        elif count == 1:
            maps[-1] = np.nan  # the standard deviation
        return maps


@dataclass
class Ensemble:
    """The sums over `count` replicates of one point, for each variable and frame."""

    count: int = 0
    sums: dict[tuple[str, int], CellSums] = field(default_factory=dict)

    def add(self, other: Ensemble) -> None:
        """The other is of no use afterwards."""
        self.count += other.count
        for key, sums in other.sums.items():
            if self.sums.setdefault(key, sums) is not sums:
                self.sums[key].add(sums)

    def maps(self, variable: str, frame: int, cells: int) -> np.ndarray:
        nothing = CellSums(np.zeros((ROWS, 0), np.int64))
        return self.sums.get((variable, frame), nothing).maps(self.count, cells)

    def columns(self) -> dict[str, np.ndarray]:
        tables = {f"{frame} {v}": sums.table.ravel() for (v, frame), sums in self.sums.items()}
        return {"count": np.array([self.count]), **tables}

    @classmethod
    def from_columns(cls, columns: Mapping[str, np.ndarray]) -> Ensemble:
        tables = {tuple(key.split()): np.array(column) for key, column in columns.items()}
        [count] = tables.pop(("count",))
        sums = {(v, int(frame)): CellSums(t.reshape(ROWS, -1)) for (frame, v), t in tables.items()}
        return cls(int(count), sums)


def _cut(fractions: np.ndarray, powers: np.ndarray, rows: np.ndarray) -> None:
    rows[0] = top = (powers - 1) // BITS
    rest = np.ldexp(fractions, powers - BITS * top)
    for row in rows[1:]:
        row[:] = rest  # which drops the fraction
        rest = (rest - row) * 2.0**BITS


def _digits_from(top: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The digits of a sum, if its highest place were `top`."""
    if not len(lower := np.flatnonzero(rows[0] != top)):
        return rows[1:]
    digits, places = rows[1:].copy(), np.c_[:PLACES] - (top - rows[0])[lower]
    digits[:, lower] = np.where(places >= 0, digits[places.clip(min=0), lower], 0)
    return digits


def _number(rows: np.ndarray, unit: np.ndarray) -> np.ndarray:
    value = np.zeros(rows.shape[1])
    for digits in rows[:0:-1]:
        value = value / 2.0**BITS + digits
    return np.ldexp(value, BITS * (rows[0] - unit))

"""An automaton's updates in plain Python: the same as the compiled ones, draw for draw."""

from collections.abc import Callable
from typing import Any

import numpy as np

SPLITMIX = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB  # its step, and two mixers
WORD = 2**64
# (site, the states of it and its neighbours, bits left from choosing it) -> its new state
Outcome = Callable[[int, int, list[int], int], int]


class ReferenceUpdates:
    """Takes the record of the compiled routines, and has a method for each of them."""

    def __init__(self, states: int, **record: Any) -> None:
        self.states, self.record = states, record
        self.counter = 0

    def pick(self, count: int) -> tuple[int, int]:
        """By SplitMix64, a whole number below `count`; and the bits that are left."""
        step, first, second = SPLITMIX
        z = self.counter = (self.counter + step) % WORD
        z = (z ^ z >> 30) * first % WORD
        z = (z ^ z >> 27) * second % WORD
        return divmod((z ^ z >> 31) * count, WORD)

    def by_table(
        self, log: np.ndarray, steps: int, entries: int, table: np.ndarray, weights: np.ndarray
    ) -> None:
        thresholds, weight, states = table.tolist(), weights.tolist(), self.states

        def outcome(site: int, own: int, around: list[int], bits: int) -> int:
            entry = weight[states + 1 + own] + sum(weight[state] for state in around)
            return sum(bits >> 2 >= limit for limit in thresholds[entry : entry + states - 1])

        self._update(log, outcome)

    def by_rules(
        self,
        log: np.ndarray,
        steps: int,
        entries: int,
        chances: np.ndarray,
        firsts: np.ndarray,
        strides: np.ndarray,
    ) -> None:
        rules = np.c_[self.record["sources"], self.record["targets"]].tolist()

        def outcome(site: int, own: int, around: list[int], bits: int) -> int:
            for rule, (source, target) in enumerate(rules):
                untried = [] if source != own else [*around] if target < 0 else [target]
                while untried:
                    chosen, bits = self.pick(len(untried))
                    state = untried.pop(chosen)
                    chance = chances[firsts[rule, state] + site * strides[rule, state]]
                    if (bits >> 11) * 2.0**-53 < chance:  # 53 bits, as a number from 0 to 1
                        return state
            return own

        self._update(log, outcome)

    def _update(self, log: np.ndarray, outcome: Outcome) -> None:
        """For each row of the log, as many updates as there are sites, each at a random one."""
        padded, counter = self.record["padded"], self.record["counter"].view(np.uint64)
        ghost_rows, ghost_columns, offsets = (
            self.record[key].tolist() for key in ("ghost_rows", "ghost_columns", "offsets")
        )
        rows, columns, width = len(ghost_rows), len(ghost_columns), padded.shape[1]
        cells, self.counter = padded.ravel().data, int(counter[0])
        for counts in log:
            for _ in range(rows * columns):
                row, bits = self.pick(rows)
                column, bits = divmod(bits * columns, WORD)
                at = (row + 1) * width + column + 1
                around = [cells[at + offset] for offset in offsets]
                state = outcome(row * columns + column, cells[at], around, bits)
                for start in (row * width, ghost_rows[row]):
                    for place in (column, ghost_columns[column]):
                        cells[width + 1 + start + place] = state
            sites = padded[1:-1, 1:-1]
            counts[: self.states, 0] = [np.count_nonzero(sites == s) for s in range(self.states)]
        counter[0] = self.counter

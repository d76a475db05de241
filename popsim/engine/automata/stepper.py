"""Stochastic automata. A step is as many updates as there are sites, each at a random site."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from popsim.engine.automata.thresholds import fits_in_table, threshold_table
from popsim.engine.events import purpose_of
from popsim.engine.log import Summariser, log_columns
from popsim.engine.reference.automata import ReferenceUpdates
from popsim.engine.reference.operators import drawing
from popsim.engine.start import fill_start
from popsim.engine.streams import generators
from popsim.engine.tails import NO_TAILS
from popsim.equations.evaluate import evaluate_all
from popsim.errors import PopsimError
from popsim.native.loader import CannotCompile, source_of
from popsim.native.routine import Routine
from popsim.spec.experiment import Experiment
from popsim.spec.quantities import CHANCE, SPACE

ROUTINES = "popsim.engine.automata.routines"
OUTSIDE = -1  # in a frame, a site that is not habitat


class AutomatonStepper:
    tails = NO_TAILS

    def __init__(self, experiment: Experiment, threads: int = 1) -> None:
        self.experiment = experiment
        self.summarise = Summariser(experiment)
        model, grid = experiment.model, experiment.grid
        self.states, self.neighbours = list(model.variables), len(grid.neighbours)
        self.void = len(self.states)
        rows, columns = (1, *grid.shape)[-2:]
        self.padded = np.full((rows + 2, columns + 2), self.void, np.int8)
        self.sites = self.padded[1:-1, 1:-1].reshape(grid.shape)

        self.chances = tuple(map(experiment.quantities.expand, model.expressions))
        self.variation = frozenset().union(*map(experiment.quantities.variation, self.chances))
        uniform = SPACE not in self.variation and experiment.habitat is None
        self.tabled = uniform and fits_in_table(model, self.neighbours)
        self.counter = np.array([_generator(experiment, "updates").integers(-(2**63), 2**63)])
        self.update = self._updater(rows, columns)
        self._scatter()

    def _updater(self, rows: int, columns: int) -> Callable[..., None]:
        """The routine that takes steps; or, if that cannot be compiled, its reference."""
        rules, width = self.experiment.model.rules, columns + 2
        ghost_rows, ghost_columns = np.arange(rows), np.arange(columns)
        if self.experiment.grid.boundary == "periodic":
            ghost_columns[[0, -1]] = columns, -1
            ghost_rows[[0, -1]] = (rows, -1) if rows > 1 else 0
        # Seeds keep their draws only if the diagonal neighbours are tried row by row.
        straight, diagonal = (around := self.experiment.grid.neighbours)[:4], sorted(around[4:])
        record = {
            "rows": rows,
            "columns": columns,
            "padded": self.padded,
            "ghost_rows": ghost_rows * width,
            "ghost_columns": ghost_columns,
            "counter": self.counter,
            "log_columns": log_columns(self.experiment),
            "rules": len(rules),
            "sources": np.array([rule.source for rule in rules]),
            "targets": np.array([-1 if r.by_neighbours else next(iter(r.chances)) for r in rules]),
            "offsets": np.array([row * width + column for row, column in straight + diagonal]),
            "untried": np.empty(len(around), np.int64),
        }
        function = "by_table" if self.tabled else "by_rules"
        source = source_of(ROUTINES, STATES=len(self.states), NEIGHBOURS=len(around))
        try:
            return Routine(source, function, **record)
        except CannotCompile:
            return getattr(ReferenceUpdates(len(self.states), **record), function)

    def advance(self, step: int, log: np.ndarray) -> int:
        for start, end, chances in self._spells(step, len(log)):
            tables = self._tables(chances, step + start)
            self.update(log[start:end], end - start, len(tables[0]), *tables)
            if self.summarise.fronts:
                self.summarise(log[start], self.density)
        counts, states = log[:, : self.void], self.void
        log[:, states : 2 * states] = counts == self.experiment.habitat_cells
        log[:, 2 * states : 3 * states] = counts > 0
        return len(log)

    def _spells(self, step: int, count: int) -> Iterator[tuple[int, int, list[Any]]]:
        """Stretches of steps in which the chances stay the same."""
        values = self.experiment.quantities.values
        one_by_one = self.variation >= {SPACE} and len(self.variation) > 1
        if one_by_one or CHANCE in self.variation or self.summarise.fronts:
            for index in range(count):
                draws = drawing(self.experiment, f"step {step + index}")
                at = {**values, "t": float(step + index)}
                yield index, index + 1, evaluate_all(self.chances, at, draws)
            return
        times = np.arange(step, step + count, dtype=float)
        chances = evaluate_all(self.chances, {**values, "t": times})
        if SPACE in self.variation:
            yield 0, count, chances
            return
        table = np.array([np.broadcast_to(chance, count) for chance in chances])
        changes = np.flatnonzero(np.diff(table).any(axis=0)) + 1
        for start, end in itertools.pairwise([0, *changes.tolist(), count]):
            yield start, end, table[:, start].tolist()

    def _tables(self, chances: list[Any], step: int) -> tuple[np.ndarray, ...]:
        """The last arguments of the routine."""
        experiment = self.experiment
        for chance in chances:
            inside = chance
            if np.ndim(chance) and experiment.habitat is not None:
                inside = np.broadcast_to(chance, experiment.shape)[experiment.habitat]
            if not np.all((inside >= 0) & (inside <= 1)):
                raise PopsimError(
                    f"At step {step} a rule's chance is not between 0 and 1. "
                    "Limit it with min and max."
                )
        if self.tabled:
            return threshold_table(experiment.model, self.neighbours, tuple(map(float, chances)))
        fields = [
            np.broadcast_to(c, experiment.shape if np.ndim(c) else 1) for c in [*chances, 0.0]
        ]
        sizes, rules = np.array([field.size for field in fields]), experiment.model.rules
        # The field of each rule and state. The last, of 0, is for those that have no chance.
        index, supply = np.full((len(rules), self.void + 1), -1), itertools.count()
        for row, rule in zip(index, rules, strict=True):
            row[list(rule.chances)] = [next(supply) for _ in rule.chances]
        firsts, strides = (sizes.cumsum() - sizes)[index], 1 * (sizes > 1)[index]
        return np.concatenate(fields, axis=None), firsts, strides

    def _scatter(self) -> None:
        """Shapes and maps give each site a chance. Plain shares then take exactly their number."""
        experiment = self.experiment
        generator = _generator(experiment, "initial")
        habitat = True if experiment.habitat is None else experiment.habitat
        self.sites[...] = np.where(habitat, 0, self.void)
        shares, below, luck = {}, np.zeros(experiment.shape), generator.random(experiment.shape)
        for state, variable in enumerate(self.states):
            start = experiment.settings.initial.get(variable, 0)
            if isinstance(start, int | float | str):
                share = experiment.value(start, drawing(experiment, f"initial {variable}"))
                if np.ndim(share) == 0:
                    shares[state] = share
                    continue
            chance = np.empty(experiment.shape)
            fill_start(chance, experiment, variable)
            # A site that is certain goes to the later state.
            self.sites[((below <= luck) & (luck < below + chance)) | (chance >= 1)] = state
            below += chance
        free = generator.permutation(np.flatnonzero(self.sites == 0))
        ends = np.cumsum([0, *shares.values()]) * experiment.habitat_cells
        for state, (first, end) in zip(shares, itertools.pairwise(ends), strict=True):
            self.sites.flat[free[round(first) : round(end)]] = state
        self._wrap()

    def _wrap(self) -> None:
        if self.experiment.grid.boundary == "periodic":
            self.padded[:, 0], self.padded[:, -1] = self.padded[:, -2], self.padded[:, 1]
            if self.sites.ndim == 2:
                self.padded[0], self.padded[-1] = self.padded[-2], self.padded[1]

    def failure(self, member: int) -> None:
        """Counts are always finite."""

    def density(self, variable: str) -> np.ndarray:
        return self.sites == self.states.index(variable)

    def fields(self, variable: str) -> list[np.ndarray]:
        return []

    field = density

    def frame(self) -> dict[str, np.ndarray]:
        habitat = self.experiment.habitat
        return {"cell": self.sites if habitat is None else np.where(habitat, self.sites, OUTSIDE)}

    def apply_event(self, index: int, step: int) -> None:
        """Amounts are chances: to survive (multiply), to settle (add), or to hold a site (set)."""
        experiment = self.experiment
        event = experiment.settings.events[index]
        draws = drawing(experiment, purpose := purpose_of(experiment, index, step))
        known: dict[str, Any] = {state: self.density(state) * 1.0 for state in self.states}
        known["t"] = float(step)
        condition, amounts = experiment.event_trees(index)
        before = self.sites.copy()
        where = (experiment.value(condition, draws, **known) != 0) & (before != self.void)
        luck, below = _generator(experiment, purpose).random(experiment.shape), 0.0
        if event.action == "set":
            self.sites[where & np.isin(before, list(map(self.states.index, event.amounts)))] = 0
        for variable, amount in amounts.items():
            state, chance = self.states.index(variable), experiment.value(amount, draws, **known)
            if event.action == "multiply":
                self.sites[where & (before == state) & (luck >= chance)] = 0
            else:
                lucky = where & (below <= luck) & (luck < below + chance)
                self.sites[lucky & (before == 0) if event.action == "add" else lucky] = state
                below = below + chance
        self._wrap()

    def snapshot(self) -> dict[str, np.ndarray]:
        return {"sites": self.padded, "counter": self.counter}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        for key, array in self.snapshot().items():
            array[...] = saved[key]


def _generator(experiment: Experiment, purpose: str) -> np.random.Generator:
    """An automaton is never batched."""
    return next(iter(generators(experiment, purpose)))

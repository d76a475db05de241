"""The local map or flow, in which dispersal is the identity, with its exact derivatives."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from popsim.dynamics import components
from popsim.dynamics.autonomy import fixed_equations
from popsim.dynamics.delays import are_roots, characteristic_roots
from popsim.dynamics.magnitudes import TRACE
from popsim.dynamics.spectrum import eigenvalues
from popsim.dynamics.typical import sizes_at_start, typical_sizes
from popsim.equations.differentiate import tangents
from popsim.equations.evaluate import evaluate_all
from popsim.equations.round_off import error_bounds, terms_of
from popsim.equations.tree import ONE, ZERO, Node, delayed_in, labels, name, substitute
from popsim.equations.tree import without_space as local
from popsim.models.model import Model
from popsim.spec.experiment import Experiment

SLACK = 1e-9  # relative: a state this close to a bound is on it
CERTAIN = 1e6 * np.finfo(float).eps  # a term is known to six digits, if above its error times this
ON_TOTAL = 1e-6  # relative: a state this close to a conserved total has it


class Reads(NamedTuple):
    """For each leaf, the index of its variable and how many steps back it looks."""

    variables: np.ndarray
    steps_back: np.ndarray  # continuous time has no steps: see `LocalSystem.delays`


@dataclass(frozen=True, eq=False)
class LocalSystem:
    """x' = f(x), or dx/dt = f(x). States are arrays whose last axis runs over `variables`.

    `value`, where a method takes it, is that of the quantity named `varied`, and broadcasts.
    With classes, each counts as a variable: see `components`.
    """

    whole: Model  # as it was declared
    equations: tuple[Node, ...]
    constants: Mapping[str, Any]
    typical: np.ndarray  # a positive size for each variable, from the initial state
    varied: str | None = None
    # Set by `conservation.at_start_totals`: how far a state is from each total, and its weights.
    excesses: tuple[Node, ...] = ()
    conserved: np.ndarray | None = None

    @classmethod
    def of(
        cls, experiment: Experiment, varied: str | None = None, averaged: bool = False
    ) -> LocalSystem:
        """Raises `NotAnalysableError`. If `averaged`, a map of a parameter counts as its mean.

        If `varied` is t, the equations may change with it.
        """
        typical = sizes_at_start(experiment)
        usual = _mean(experiment, experiment.quantities.values.get(varied or "", 1.0))
        if varied and varied != "t":
            experiment = experiment.with_numbers({varied: 1.0})
        quantities, following = experiment.quantities, formulas_following(experiment, varied)
        fixed = fixed_equations(experiment, in_space=averaged, in_time=varied == "t")
        wholes = [substitute(local(equation), following) for equation in fixed]
        equations, constants = components.in_components(experiment, wholes, varied)
        used = (set(labels(equations)) & quantities.values.keys()) - {varied}
        constants |= {key: _mean(experiment, quantities.values[key]) for key in sorted(used)}
        system = cls(experiment.model, equations, constants, typical, varied)
        return replace(system, typical=typical_sizes(system, usual))

    @cached_property
    def model(self) -> Model:
        return components.by_component(self.whole)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.model.variables)

    @property
    def is_map(self) -> bool:
        return self.model.form == "map"

    @cached_property
    def leaves(self) -> tuple[Node, ...]:
        """What the equations read: each variable, then each lag."""
        return (*map(name, self.variables), *delayed_in(self.equations))

    @cached_property
    def reads(self) -> Reads:
        pairs = [leaf.reading for leaf in self.leaves]
        places = {variable: index for index, variable in enumerate(self.variables)}
        indices = [places[variable] for variable, _ in pairs]
        return Reads(np.array(indices), np.array([back if self.is_map else 0 for _, back in pairs]))

    @cached_property
    def reads_variable(self) -> np.ndarray:
        """(leaf, variable): whether that leaf is the variable, now or in the past."""
        return self.reads.variables[:, None] == np.arange(len(self.variables))

    @property
    def has_delays(self) -> bool:
        """In continuous time."""
        return not self.is_map and len(self.leaves) > len(self.variables)

    def delays(self, value: Any = None, constants: Mapping[str, Any] | None = None) -> np.ndarray:
        """Along a new last axis, the time that each leaf looks back in continuous time."""
        trees = [
            leaf.reading[1] if self.has_delays and leaf.operands else ZERO for leaf in self.leaves
        ]
        times = evaluate_all(trees, {**(constants or self.constants), self.varied: value})
        return np.stack(np.broadcast_arrays(*times), axis=-1)

    @cached_property
    def signed(self) -> np.ndarray:
        """Which variables may be negative."""
        return np.isin(self.variables, self.model.signed)

    def __call__(self, states: np.ndarray, value: Any = None) -> np.ndarray:
        """The next state, or the rate, of a population that has always been at `states`."""
        return self.evaluate(self.equations, self.held(states), value)

    def change(self, states: np.ndarray, value: Any = None) -> np.ndarray:
        """f(x) - x for a map and f(x) for a flow: zero at an equilibrium."""
        return self(states, value) - states if self.is_map else self(states, value)

    def iterate(
        self, states: np.ndarray, value: Any = None, period: int = 0
    ) -> Iterator[np.ndarray]:
        """A map's states, step after step without end, from `states` that have always held.

        With a `period`, the value is instead the step within it.
        """
        past = deque([states] * (1 + int(self.reads.steps_back.max())))
        for now in itertools.cycle(map(float, range(period)) if period else [value]):
            leaves = [past[back][..., index] for index, back in zip(*self.reads, strict=True)]
            past.appendleft(self.evaluate(self.equations, np.stack(leaves, axis=-1), now))
            past.pop()
            yield past[0]

    def held(self, states: np.ndarray) -> np.ndarray:
        """The leaves' values, if the past was like the present."""
        return np.asarray(states, float)[..., self.reads.variables]

    def linearise(self, leaves: np.ndarray, value: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """f, and its slopes (..., equation, leaf). The last column is the slope in `varied`."""
        n = len(self.variables)
        if self.whole.sets:
            return self._linearise_together(leaves, value)
        table = self.evaluate(self._linearisation, leaves, value)
        return table[..., :n], table[..., n:].reshape(*table.shape[:-1], n, len(self.leaves) + 1)

    def jacobian(self, states: np.ndarray, value: Any = None) -> np.ndarray:
        """At states that have always held. With delays, the companion matrix.

        In continuous time, that of the equations if each delay were 0.
        """
        return self.companion(self.slopes(self.held(states), value))

    def slopes(self, leaves: np.ndarray, value: Any = None) -> np.ndarray:
        """The slopes in the leaves. Where one is 0/0 at a density of 0, its limit from above."""
        slopes = self.linearise(leaves, value)[1][..., :-1]
        if np.isfinite(slopes).all():
            return slopes
        nearby = self.linearise(np.where(leaves == 0, TRACE, leaves), value)[1][..., :-1]
        return np.where(np.isfinite(slopes), slopes, nearby)

    @cached_property
    def memory(self) -> list[tuple[int, int]]:
        """The companion matrix's axes, as (variable, steps back). The present comes first."""
        delays = self.model.delays.values()
        past = [(i, back) for i, delay in enumerate(delays) for back in range(1, delay + 1)]
        return [(i, 0) for i in range(len(self.variables))] + past

    def companion(self, slopes: np.ndarray) -> np.ndarray:
        """The matrix that steps the present and the remembered past together."""
        n, place = len(self.variables), {key: index for index, key in enumerate(self.memory)}
        matrix = np.zeros((*slopes.shape[:-2], len(place), len(place)), slopes.dtype)
        for leaf, key in enumerate(zip(*self.reads, strict=True)):
            matrix[..., :n, place[key]] += slopes[..., leaf]
        for variable, back in self.memory[n:]:
            matrix[..., place[variable, back], place[variable, back - 1]] = 1
        return matrix

    def spectrum(
        self,
        slopes: np.ndarray,
        delays: np.ndarray,
        reduced: Callable[[np.ndarray], np.ndarray] = lambda matrices: matrices,
    ) -> np.ndarray:
        """The eigenvalues at these slopes, the least stable first. With `delays`, the first few.

        `reduced` restricts companion matrices to some of their modes.
        """
        if not self.has_delays:
            return eigenvalues(reduced(self.companion(slopes)), self.is_map)
        delays = np.broadcast_to(delays, (*slopes.shape[:-2], len(self.leaves)))
        return characteristic_roots(reduced(self._by_leaf(slopes)), delays)

    def true_roots(self, slopes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Those of one `spectrum` that are not the doing of its method."""
        if not self.has_delays:
            return values
        return values[are_roots(values, self._by_leaf(slopes), self.delays()) | (values.real > 0)]

    def memory_of(self, variables: Any) -> np.ndarray:
        """The axes of the companion matrix that belong to the variables with these indices."""
        return np.flatnonzero(np.isin([variable for variable, _ in self.memory], variables))

    def among(self, variables: Any) -> Callable[[np.ndarray], np.ndarray]:
        """For `spectrum`: the modes of the variables with these indices."""
        kept = self.memory_of(variables)
        return lambda matrices: matrices[..., kept, :][..., kept]

    def _by_leaf(self, slopes: np.ndarray) -> np.ndarray:
        """(..., leaf, equation, variable)."""
        return np.where(self.reads_variable[:, None], slopes.swapaxes(-1, -2)[..., None], 0)

    def rounding(self, states: np.ndarray, value: Any = None) -> np.ndarray:
        """A bound on the round-off in `change`, by running error analysis."""
        bounds = error_bounds(self.equations, self.leaves)
        sizes = self.evaluate(bounds, self.held(states), value) + self.is_map * np.abs(states)
        return np.finfo(float).eps * np.where(np.isfinite(sizes), sizes, 0)

    def least_terms(self, states: np.ndarray, value: Any = None) -> np.ndarray:
        """For each equation, the size of its smallest term that is not itself mere round-off."""
        if self.whole.sets:  # whose terms lie behind a pick
            return np.full(np.shape(states), np.inf)
        leaves, least = self.held(states), []
        for terms in map(terms_of, self.equations):
            sizes = np.abs(self.evaluate(terms, leaves, value))
            errors = self.evaluate(error_bounds(tuple(terms), self.leaves), leaves, value)
            certain = sizes > CERTAIN * errors
            least.append(np.min(sizes, axis=-1, where=certain, initial=np.inf))
        return np.stack(least, axis=-1)

    def allows(self, states: np.ndarray, value: Any = None) -> np.ndarray:
        """Whether states are within the variables' ranges, pass the checks, and have the totals."""
        values = dict(zip(self.variables, np.moveaxis(states, -1, 0), strict=True))
        ranges: list[tuple[Any, Any]] = [(values[v], d) for v, d in self.model.variables.items()]
        checks = self.evaluate([*self.model.checks.values()], self.held(states), value)
        ranges += zip(np.moveaxis(checks, -1, 0), self.model.ranges.values(), strict=True)
        allowed = np.isfinite(states).all(axis=-1)
        if self.excesses:
            excesses = self.evaluate(self.excesses, self.held(states), value)
            allowed = allowed & (np.abs(excesses) < ON_TOTAL).all(axis=-1)
        for found, bounds in ranges:
            if bounds.min is not None:
                allowed = allowed & (found >= bounds.min - SLACK * abs(bounds.min))
            if bounds.max is not None:
                allowed = allowed & (found <= bounds.max + SLACK * abs(bounds.max))
        return allowed

    def named(self, state: np.ndarray) -> dict[str, Any]:
        return components.named(self.whole, state)

    def _linearise_together(self, leaves: np.ndarray, value: Any) -> tuple[np.ndarray, np.ndarray]:
        """In all directions at once, since a tree for each would be far too many."""
        in_leaves, in_varied = _directed(self.equations, self.leaves, self.varied)
        table = self.evaluate((*self.equations, *in_varied), leaves, value)
        batch, n = leaves.shape[:-1], len(self.variables)
        values = self._values(leaves, value, (-1, 1))
        slopes = components.in_each_direction(
            in_leaves, values, (math.prod(batch), len(self.leaves))
        )
        slopes = slopes.reshape(*batch, n, len(self.leaves))
        return table[..., :n], np.concatenate([slopes, table[..., n:, None]], axis=-1)

    def _values(self, leaves: np.ndarray, value: Any, shape: tuple[int, ...]) -> dict[Any, Any]:
        """With all states in one array of this shape, which leaves room for the classes' axes."""
        value = (
            np.broadcast_to(value, leaves.shape[:-1]).reshape(shape) if np.ndim(value) else value
        )
        columns = (leaves[..., index].reshape(shape) for index in range(len(self.leaves)))
        state = {leaf.key: column for leaf, column in zip(self.leaves, columns, strict=True)}
        return {**self.constants, self.varied: value, **state}

    @cached_property
    def _linearisation(self) -> tuple[Node, ...]:
        return _with_slopes(self.equations, (*self.leaves, name(self.varied)))

    def evaluate(self, roots: Sequence[Node], leaves: np.ndarray, value: Any) -> np.ndarray:
        """Expressions of the leaves, along a new last axis."""
        batch = leaves.shape[:-1]
        if self.whole.sets:
            values = self._values(leaves, value, (-1,))
            table = np.empty((math.prod(batch), len(roots)))
        else:
            values, table = {**self.constants, self.varied: value}, np.empty((*batch, len(roots)))
            values |= {leaf.key: leaves[..., index] for index, leaf in enumerate(self.leaves)}
        for index, result in enumerate(evaluate_all(roots, values)):
            table[..., index] = result
        return table.reshape(*batch, len(roots))


def formulas_following(experiment: Experiment, varied: str | None) -> dict[str, Node]:
    """The formulas that use the varied quantity, written out in terms of it."""
    quantities = experiment.quantities
    following: dict[str, Node] = {}
    for key, formula in quantities.formulas.items():
        if varied in quantities.sources(formula):
            following[key] = substitute(formula, following)
    return following


@lru_cache(maxsize=32)
def _with_slopes(equations: tuple[Node, ...], leaves: tuple[Node, ...]) -> tuple[Node, ...]:
    columns = [tangents(equations, dict.fromkeys(leaves, ZERO) | {leaf: ONE}) for leaf in leaves]
    return (*equations, *(slope for row in zip(*columns, strict=True) for slope in row))


@lru_cache(maxsize=32)
def _directed(
    equations: tuple[Node, ...], leaves: tuple[Node, ...], varied: str | None
) -> tuple[list[Node], list[Node]]:
    in_varied = tangents(equations, dict.fromkeys(leaves, ZERO) | {name(varied): ONE})
    return tangents(equations, components.seeds(leaves)), in_varied


def _mean(experiment: Experiment, values: Any) -> Any:
    """Over the habitat, class by class."""
    if np.size(values) == 1:
        return float(np.ravel(values)[0])
    if np.ndim(values) > 2:
        inside = True if experiment.habitat is None else experiment.habitat
        is_even = values.shape[-2:] == (1, 1)
        return (
            values if is_even else (values + 0 * inside).mean((-2, -1), keepdims=True, where=inside)
        )
    field = np.broadcast_to(values, experiment.shape)
    return float(field.mean() if experiment.habitat is None else field[experiment.habitat].mean())

"""The leading edge of an invasion: what lies ahead of it, and the equations linearised there."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from popsim.dynamics.autonomy import NotAnalysableError, fixed_equations
from popsim.dynamics.magnitudes import TRACE, UNLINKED
from popsim.dynamics.spectrum import NEUTRAL, STEEP
from popsim.dynamics.system import LocalSystem
from popsim.engine.start import fill_start
from popsim.equations.differentiate import tangents
from popsim.equations.evaluate import evaluate_all, locally
from popsim.equations.operator import Operator
from popsim.equations.tree import Node, labels, name, spatial_in, walk
from popsim.spec.experiment import Experiment

Factors = Mapping[Operator, Any]  # what each spatial operator's `moment` gives
MOST_STEPS = 20_000
RESIDENT = 1e-3  # of a start's peak: less than this is the tail of a bell, and no resident
GONE = 1e-10  # of its typical size: a resident that settles below this has died out


@dataclass(frozen=True, eq=False)
class Edge:
    """A *block* is a group of variables that produce each other when rare: one species' stages."""

    experiment: Experiment
    system: LocalSystem
    equations: tuple[Node, ...]  # with their dispersal
    front: int
    ahead: np.ndarray  # the uniform state that is invaded
    started: np.ndarray  # which variables the initial state holds

    def slopes(self, factors: Factors, rest: float | None = None) -> np.ndarray:
        """H as (equation, leaf). Operators that are not named have the factor `rest`, if given."""
        leaves, plain = self.system.leaves, set(walk(self.equations))
        changes = {("change", i): row for i, row in enumerate(np.eye(len(leaves)))}

        def spread(node: Node, operands: list[Any]) -> Any:
            factor = None if node in plain else factors.get(node.label, rest)
            return (
                locally(node, operands) if factor is None else node.label.scaled(factor, *operands)
            )

        def at(state: np.ndarray) -> np.ndarray:
            rows = evaluate_all(self._tangents, self._values(state) | changes, spread)
            return np.array([np.broadcast_to(row, len(leaves)) for row in rows])

        found = at(self.ahead)
        # A slope may be 0/0 at a density of 0, and still have a limit.
        finite = np.isfinite(found)
        return found if finite.all() else np.where(finite, found, at(self.ahead + TRACE))

    def growth(self, slopes: np.ndarray, block: np.ndarray) -> float:
        """The block's rate of increase per unit of time."""
        system = self.system
        if not np.isfinite(matrix := system.among(block)(system.companion(slopes))).all():
            return math.inf
        if system.has_delays:
            values = system.spectrum(slopes, system.delays(), system.among(block))
            return float(system.true_roots(slopes, values).real.max(initial=-np.inf))
        values = np.linalg.eigvals(matrix)
        return float(np.log(np.abs(values).max()) if system.is_map else values.real.max())

    def grows(self, block: np.ndarray) -> bool:
        slopes = self.slopes({})
        scale = 1 if self.system.is_map else np.abs(slopes[block]).max()
        return self.growth(slopes, block) > NEUTRAL * scale

    def is_positive(self, slopes: np.ndarray, block: np.ndarray) -> bool:
        """Whether no stage takes from another; nor, in a map, more than all from itself."""
        slopes = slopes.copy()
        if not self.system.is_map:
            np.fill_diagonal(slopes, 0)
        return bool((slopes[block][:, np.isin(self.system.reads[0], block)] >= -1e-12).all())

    @cached_property
    def feeds(self) -> np.ndarray:
        """[i, j]: whether a trace of absent variable j ever gives rise to i."""
        n = len(self.ahead)
        direct = np.abs(self.slopes({})) + np.abs(self.slopes({}, rest=2)) > UNLINKED
        reach = direct @ (self.system.reads[0][:, None] == np.arange(n)) & (self.ahead == 0)
        return np.linalg.matrix_power(reach | np.eye(n, dtype=bool), n)

    @cached_property
    def blocks(self) -> list[np.ndarray]:
        """Those that are absent ahead, and that the initial state holds or gives rise to."""
        seeded = self.feeds @ self.started
        seeded[self.front] = True
        members = (self.feeds & self.feeds.T)[seeded & (self.ahead == 0)]
        return [np.flatnonzero(row) for row in np.unique(members, axis=0)]

    def operators(self, block: np.ndarray) -> list[Operator]:
        """Those that move the block or what feeds it, if only at higher densities."""
        block = np.flatnonzero(self.feeds[block[0]])
        nodes = spatial_in(self.equations[i] for i in block)
        return list(dict.fromkeys(node.label for node in nodes if self._reads([node], block)))

    def depends(self, block: np.ndarray, other: np.ndarray) -> bool:
        """Whether `other` acts on the block, directly or through further variables."""
        n = len(self.ahead)
        direct = [[self._reads([equation], [j]) for j in range(n)] for equation in self.equations]
        reach = np.linalg.matrix_power(np.eye(n, dtype=bool) | direct, n)
        return bool(reach[np.ix_(block, other)].any())

    def outgrows_linearisation(self, block: np.ndarray, factors: Factors) -> bool:
        """Whether f(x) > H x at any of a sample of states between the edge and the bulk."""
        system, random = self.system, np.random.default_rng(0)
        sizes = np.geomspace(1e-9, 1e6, 600)[:, None] * system.typical
        shares = random.random(sizes.shape) ** (random.random((len(sizes), 1)) < 0.5)
        seeded = np.isin(np.arange(len(self.ahead)), np.concatenate(self.blocks))
        states = np.where(self.ahead, self.ahead, sizes * seeded) * shares
        states = states[system.allows(states)]
        moved = [node.operands[0] for node in spatial_in(self.equations)]
        at_rest = evaluate_all(moved, self._values(self.ahead), locally)

        def spread(node: Node, operands: list[Any]) -> Any:
            if node.label not in factors:
                return locally(node, operands)
            ahead, (density, *others) = at_rest[moved.index(node.operands[0])], operands
            moving = node.label.scaled(factors[node.label], density - ahead, *others)
            return locally(node, [ahead, *others]) + moving

        results = evaluate_all([self.equations[i] for i in block], self._values(states), spread)
        slopes, rare = self.slopes(factors)[block], system.held(states * (self.ahead == 0)).T
        noise = 1e-9 * np.abs(slopes) @ rare + 64 * system.rounding(states).T[block]
        excess = np.array(np.broadcast_arrays(*results)) - slopes @ rare
        return bool((excess > noise * max([1, *map(np.max, factors.values())])).any())

    @cached_property
    def _tangents(self) -> list[Node]:
        seeds = {leaf: name(("change", i)) for i, leaf in enumerate(self.system.leaves)}
        return tangents(self.equations, seeds)

    @cached_property
    def _constants(self) -> dict[Any, float]:
        """More than the local equations have, which know no D."""
        values = self.experiment.quantities.values
        return {key: np.ravel(values[key])[0] for key in labels(self.equations) if key in values}

    def _values(self, states: np.ndarray) -> dict[Any, Any]:
        leaves = zip(self.system.leaves, self.system.held(states).T, strict=True)
        return {**self._constants, **{leaf.key: value for leaf, value in leaves}}

    def _reads(self, roots: list[Node], block: Any) -> bool:
        read = set(labels(roots))
        return any(self.system.variables[i] in read for i in block)


def leading_edge(experiment: Experiment) -> Edge:
    """Variables that start at the habitat's right end are residents, unless the front's does."""
    system, front = LocalSystem.of(experiment), experiment.settings.metrics.wave_speed
    if not experiment.grid.shape:
        reason = "This run has `space: none`, so nothing disperses. Give it a space."
        raise NotAnalysableError("no_dispersal", reason)
    index = system.variables.index(front.variable) if front else 0
    field, right, started = np.empty(experiment.shape), [], []
    habitat = np.ones(field.shape, bool) if experiment.habitat is None else experiment.habitat
    column = np.nonzero(habitat)[-1].max()
    for variable in system.variables:
        fill_start(field, experiment, experiment.settings.initial[variable], f"initial {variable}")
        mean = float(np.mean(field[..., column], where=habitat[..., column]))
        right.append(mean if abs(mean) > RESIDENT * np.abs(field).max() else 0.0)
        started.append(
            field.any() or any(variable in e.amounts for e in experiment.settings.events)
        )
    ahead = _settled(system, np.zeros(len(right)) if right[index] else np.array(right))
    if ahead[index]:
        raise NotAnalysableError(
            "no_empty_state",
            f"{system.variables[index]} appears even where there is none, so it has no front. "
            "Name the invader in `wave_speed.variable`.",
        )
    edge = Edge(
        experiment, system, tuple(fixed_equations(experiment)), index, ahead, np.array(started)
    )
    if not (np.abs(edge.slopes({})[edge.feeds[index]][:, system.held(ahead) == 0]) < STEEP).all():
        reason = "Growth per head has no finite limit at a density of 0. Measure `wave_speed`."
        raise NotAnalysableError("no_eigenvalues", reason)
    return edge


def _settled(system: LocalSystem, start: np.ndarray) -> np.ndarray:
    """Where the residents come to rest by themselves."""
    if not system.change(start).any():
        return start
    state = _iterated(system, start) if system.is_map else _integrated(system, start)
    state = np.where(np.abs(state) < GONE * system.typical, 0, state)
    at_rest = np.abs(system.change(state)) <= 1e5 * system.rounding(state)
    if at_rest.all() and np.isfinite(state).all():
        slopes, present = system.slopes(system.held(state)), system.among(np.flatnonzero(state))
        values = system.spectrum(slopes, system.delays(), present) if state.any() else state
        if (np.abs(values) <= 1 + 1e-9 if system.is_map else values.real <= 1e-9).all():
            return state
    raise NotAnalysableError(
        "no_steady_resident",
        "What lies ahead of the front does not settle to a steady state, so there is none to "
        "linearise at. Measure `wave_speed` instead.",
    )


def _iterated(system: LocalSystem, state: np.ndarray) -> np.ndarray:
    for later in itertools.islice(system.iterate(state), 50, MOST_STEPS, 50):
        if not (np.abs(later - state) > 1e-14 * np.abs(later) + 1e-20 * system.typical).any():
            break
        state = later
    return state


def _integrated(system: LocalSystem, state: np.ndarray) -> np.ndarray:
    from scipy.integrate import LSODA

    rate = np.abs(system.change(state) / system.typical).max()
    solver = LSODA(
        lambda _, x: system(x), 0, state, 1e9 / rate, rtol=1e-10, atol=1e-14 * system.typical
    )
    for _ in range(MOST_STEPS if np.isfinite(rate) else 0):
        if solver.status == "running":
            solver.step()
    return solver.y

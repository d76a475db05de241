"""The leading edge of an invasion: what lies ahead of it, and the equations linearised there."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from popsim.dynamics import components
from popsim.dynamics.autonomy import NotAnalysableError, fixed_equations
from popsim.dynamics.magnitudes import TRACE, UNLINKED
from popsim.dynamics.residents import settled
from popsim.dynamics.seasons import Seasons, find_seasons
from popsim.dynamics.spectrum import NEUTRAL, STEEP, leading_abscissa
from popsim.dynamics.system import LocalSystem
from popsim.equations.differentiate import tangents
from popsim.equations.evaluate import Apply, evaluate_all, locally
from popsim.equations.operator import Operator
from popsim.equations.tree import Node, labels, spatial_in, uses_any
from popsim.spec.experiment import Experiment

Factors = Mapping[Operator, Any]  # what each spatial operator's `moment` gives
MOST_PHASES = 12  # in which growth at higher densities is compared
RESOLVED, ROUGH = 1e-6, 1e-4  # changes in growth when the seasons' pieces are halved
FINEST_PHASES, MOST_SLOPES = 2**14, 2 * 10**7  # from which they are halved no more


@dataclass(frozen=True, eq=False)
class Edge:
    """A *block* is a group of variables that produce each other when rare: one species' stages.

    Here each class counts as a variable, as it does in `system`.
    """

    experiment: Experiment
    system: LocalSystem
    equations: tuple[Node, ...]  # with their dispersal
    constants: Mapping[Any, Any]  # more than the local equations have, which know no D
    seasons: Seasons
    residents: np.ndarray  # as they start
    leaves: np.ndarray  # (phase, leaf): the uniform state that is invaded

    @classmethod
    def of(cls, experiment: Experiment, residents: np.ndarray) -> "Edge":
        """Where the `residents` come to rest from this start."""
        system = LocalSystem.of(experiment, "t")
        wholes = fixed_equations(experiment, in_time=True)
        equations, built = components.in_components(experiment, wholes)
        constants = {**experiment.quantities.values, **built}
        seasons = find_seasons(equations, constants, system.is_map)
        if seasons.period and system.has_delays:
            reason = "The model has both delays and seasons, which cannot be analysed together."
            raise NotAnalysableError("varies_in_time", f"{reason} Fix one, or measure a run.")
        leaves = settled(system, residents, seasons)
        return cls(experiment, system, equations, constants, seasons, residents, leaves)

    def resolved(self, block: np.ndarray, factors: Factors) -> "Edge":
        """In continuous time, with the seasons cut as finely as this block's growth needs."""
        if self.seasons.lengths is None:
            return self
        seasons = self.seasons.halved()
        finer = replace(self, seasons=seasons, leaves=settled(self.system, self.residents, seasons))
        rough, fine = (edge.growth(edge.slopes(factors), block) for edge in (self, finer))
        change = abs(fine - rough) / (abs(fine) + 0.01 / seasons.period)
        if not change > RESOLVED:
            return self
        if len(seasons.times) < min(FINEST_PHASES, MOST_SLOPES / len(self.residents) ** 2):
            return finer.resolved(block, factors)
        if change > ROUGH:
            reason = "The seasons change too quickly for their period to be worked through."
            raise NotAnalysableError("no_convergence", f"{reason} Measure a run instead.")
        return finer

    @cached_property
    def absent(self) -> np.ndarray:
        return np.count_nonzero(self.leaves[:, : len(self.system.variables)], axis=0) == 0

    def slopes(self, factors: Factors, rest: float | None = None) -> np.ndarray:
        """H as (phase, equation, leaf). Operators that are not named have the factor `rest`."""

        def at(leaves: np.ndarray) -> np.ndarray:
            values, spread = self.values(leaves), spreading(self.equations, factors, rest)
            return components.in_each_direction(self._tangents, values, leaves.shape, spread)

        found = at(self.leaves)
        # A slope may be 0/0 at a density of 0, and still have a limit.
        finite = np.isfinite(found)
        return found if finite.all() else np.where(finite, found, at(self.leaves + TRACE))

    @cached_property
    def local_slopes(self) -> np.ndarray:
        return self.slopes({})

    def growth(self, slopes: np.ndarray, block: np.ndarray) -> float:
        """The block's rate of increase per unit of time."""
        system, seasons = self.system, self.seasons
        if not np.isfinite(matrices := system.among(block)(system.companion(slopes))).all():
            return math.inf
        if system.has_delays:
            values = system.spectrum(slopes[0], system.delays(), system.among(block))
            return float(system.true_roots(slopes[0], values).real.max(initial=-np.inf))
        if seasons.period:
            matrix, scale = seasons.monodromy(matrices)
            factor = leading_abscissa(matrix, True) if scale < math.inf else 1
            return float((scale + np.log(factor)) / seasons.period)
        leading = leading_abscissa(matrices[0], system.is_map)
        return float(np.log(leading) if system.is_map else leading)

    def grows(self, block: np.ndarray) -> bool:
        scale = 1 if self.system.is_map else np.abs(self.local_slopes[:, block]).max()
        return self.growth(self.local_slopes, block) > NEUTRAL * scale

    def is_positive(self, slopes: np.ndarray, block: np.ndarray) -> bool:
        """Whether no stage takes from another; nor, in a map, more than all from itself."""
        if not self.system.is_map:
            slopes = np.where(np.eye(*slopes.shape[1:]), 0, slopes)
        own_leaves = np.isin(self.system.reads.variables, block)
        return bool((slopes[:, block][..., own_leaves] >= -1e-12).all())

    def check_slopes(self, fed: np.ndarray, advice: str) -> None:
        """Of the variables that are flagged, in those that are absent."""
        absent = self.absent[self.system.reads.variables]
        if not (np.abs(self.local_slopes[:, fed][..., absent]) < STEEP).all():
            reason = "Growth per head has no finite limit at a density of 0."
            raise NotAnalysableError("no_eigenvalues", f"{reason} {advice}")

    @cached_property
    def feeds(self) -> np.ndarray:
        """[i, j]: whether a trace of absent variable j ever gives rise to i."""
        direct = (np.abs(self.local_slopes) + np.abs(self.slopes({}, rest=2)) > UNLINKED).any(
            axis=0
        )
        return _closure((direct @ (1.0 * self.system.reads_variable) > 0) & self.absent)

    def operators(self, block: np.ndarray) -> list[Operator]:
        """Those that move the block or what feeds it, if only at higher densities."""
        block = np.flatnonzero(self.feeds[block[0]])
        nodes = spatial_in(self.equations[i] for i in block)
        names = {self.system.variables[i] for i in block}
        return list(dict.fromkeys(node.label for node in nodes if uses_any(node, names)))

    def depends(self, block: np.ndarray, other: np.ndarray) -> bool:
        """Whether `other` acts on the block, directly or through further variables."""
        model = self.system.whole
        direct = [
            [v in labels([each]) for v in model.variables] for each in model.equations.values()
        ]
        owners = components.owners(model)
        return bool(_closure(np.array(direct))[np.ix_(owners[block], owners[other])].any())

    def outgrows_linearisation(
        self, block: np.ndarray, factors: Factors, seeded: np.ndarray
    ) -> bool:
        """Whether f(x) > H x at any of a sample of states between the edge and the bulk."""
        slopes, phases = self.slopes(factors), range(len(self.leaves))
        return any(
            self._outgrows(block, factors, seeded, phase, slopes[phase, block])
            for phase in phases[:: -(-len(phases) // MOST_PHASES)]
        )

    def _outgrows(
        self,
        block: np.ndarray,
        factors: Factors,
        seeded: np.ndarray,
        phase: int,
        slopes: np.ndarray,
    ) -> bool:
        system, random, time = self.system, np.random.default_rng(0), self.seasons.times[phase]
        sizes = np.geomspace(1e-9, 1e6, 600)[:, None] * system.typical
        shares = random.random(sizes.shape) ** (random.random((len(sizes), 1)) < 0.5)
        states = np.where(self.absent, sizes * seeded, self.leaves[phase, : len(seeded)]) * shares
        states = states[system.allows(states, time)]
        moved = [node.operands[0] for node in spatial_in(self.equations)]
        at_rest = evaluate_all(moved, self.values(self.leaves[None, phase]) | {"t": time}, locally)

        def spread(node: Node, operands: list[Any]) -> Any:
            if node.label not in factors:
                return locally(node, operands)
            ahead, (density, *others) = at_rest[moved.index(node.operands[0])], operands
            moving = node.label.scaled(factors[node.label], density - ahead, *others)
            return locally(node, [ahead, *others]) + moving

        values = self.values(system.held(states)) | {"t": time}
        results = evaluate_all([self.equations[i] for i in block], values, spread)
        results = [np.broadcast_to(result, (len(states), 1))[:, 0] for result in results]
        rare = system.held(states * self.absent).T
        noise = 1e-9 * np.abs(slopes) @ rare + 64 * system.rounding(states, time).T[block]
        excess = np.array(results) - slopes @ rare
        return bool((excess > noise * max([1, *map(np.max, factors.values())])).any())

    @cached_property
    def _tangents(self) -> list[Node]:
        return tangents(self.equations, components.seeds(self.system.leaves))

    def values(self, leaves: np.ndarray) -> dict[Any, Any]:
        """Of all names but the changes, with the phases or other states down a column."""
        columns = zip(self.system.leaves, leaves.T[..., None], strict=True)
        state = {leaf.key: column for leaf, column in columns}
        return {**self.constants, **state, "t": self.seasons.times[:, None]}


def spreading(equations: Sequence[Node], factors: Factors, rest: float | None = None) -> Apply:
    """What each spatial operator does in the tangents of these equations."""
    of_state = set(spatial_in(equations))

    def spread(node: Node, operands: list[Any]) -> Any:
        factor = None if node in of_state else factors.get(node.label, rest)
        return locally(node, operands) if factor is None else node.label.scaled(factor, *operands)

    return spread


def _closure(links: np.ndarray) -> np.ndarray:
    """[i, j]: whether i is j, or any path of links leads there."""
    reach = links | np.eye(len(links), dtype=bool)
    while ((further := (1.0 * reach) @ (1.0 * reach) > 0) != reach).any():
        reach = further
    return reach

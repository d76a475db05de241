"""The discretised spatial system at one set of parameters, and its Jacobian as an operator.

A state is an array (variable, habitat cell). No matrix is ever formed.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from popsim.dynamics.autonomy import fixed_equations
from popsim.dynamics.components import CHANGE, in_components, seeds
from popsim.dynamics.conservation import conserved_weights, pulled, start_fields
from popsim.dynamics.magnitudes import TRACE
from popsim.dynamics.system import ON_TOTAL, LocalSystem
from popsim.engine.lowering import on_grid
from popsim.engine.reference.operators import Applier
from popsim.equations.differentiate import tangents
from popsim.equations.evaluate import Apply, evaluate, evaluate_all, locally
from popsim.equations.operator import Context, Operator
from popsim.equations.tree import Node, name, spatial_in, walk
from popsim.operators.adjacent import reach_of
from popsim.space.axes import X, Y
from popsim.space.colouring import Colouring
from popsim.spec.experiment import Experiment

CONSERVED = 1e-11  # relative: a change in a total that is only round-off


class HabitatMean(Operator):
    """Spreads everything evenly over the habitat. A spec cannot call it."""

    def numpy(self, context: Context) -> Callable[[np.ndarray], np.ndarray]:
        cells = context.experiment.habitat_cells
        return lambda field: field.sum(axis=(Y, X), keepdims=True) / cells

    def local(self, *operands: Node) -> Node:
        return operands[0]


class SpatialSystem:
    """`local` is the same model without space; it says which variables and lags are read."""

    def __init__(self, experiment: Experiment, local: LocalSystem) -> None:
        self.experiment, self.local = experiment, local
        self._own, built = in_components(experiment, fixed_equations(experiment, in_space=True))
        self.equations = self._own
        self.values = built | {k: self._cells(v) for k, v in experiment.quantities.values.items()}
        self._applier, self._on_grid = Applier(experiment, accelerated=True), dict[Node, Any]()
        self.excesses: tuple[Node, ...] = ()
        self._held_as_whole = np.zeros(len(local.variables), bool)  # but not cell by cell

    def conserved(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights of each conserved total, and whether it is so only over the whole habitat."""
        local, random = self.local, np.random.default_rng(0)
        if not len(weights := conserved_weights(local)):
            return weights, np.zeros(0, bool)
        shape = len(local.variables), self.experiment.habitat_cells
        state = local.typical[:, None] * random.uniform(0.05, 0.5, shape)
        change = self.change(state)
        moved, size = weights @ change, np.abs(weights) @ (np.abs(change) + local.is_map * state)
        kept = np.abs(moved.sum(axis=1)) <= CONSERVED * size.sum(axis=1)
        return weights[kept], (np.abs(moved) > CONSERVED * size).any(axis=1)[kept]

    def hold_totals(self, weights: np.ndarray, pooled: np.ndarray, cell_by_cell: bool) -> None:
        """Pull these totals to those of the start: see `conservation`.

        Unless `cell_by_cell`, one that no dispersal evens out is held at its mean all the same.
        """
        starts, totals = start_fields(self.experiment), []
        self._held_as_whole = weights[pooled].any(axis=0) & ~weights[~pooled].any(axis=0)
        for index, row in enumerate(weights):
            total = row @ starts
            own = cell_by_cell and not pooled[index]
            self.values[f"total {index}"] = total if own else total.mean()
            totals.append(name(f"total {index}"))

        def pool(index: int, total: Node) -> Node:
            return HabitatMean()(total) if pooled[index] else total

        self.equations, self.excesses = pulled(
            self.local, self.equations, weights, totals, np.abs(starts).mean(axis=1), pool=pool
        )

    def inert(self, state: np.ndarray) -> np.ndarray:
        """Which variables stay put, and leave a uniform `state` at rest whatever their density.

        Such are susceptibles that do not move, while there is no infection.
        """
        local, random = self.local, np.random.default_rng(0)
        found = np.zeros(len(state), bool)
        for index in np.flatnonzero(self._held_as_whole & (state != 0)):
            field = np.repeat(state[:, None], self.experiment.habitat_cells, axis=1)
            field[index] *= random.uniform(0.5, 1.5, field.shape[1])
            result = self._stacked(evaluate_all(self._own, self._at(field), self._disperse))
            found[index] = (result == local.is_map * field).all()
        return found

    def has_totals(self, state: np.ndarray) -> bool:
        excesses = evaluate_all(self.excesses, self._at(state), self._disperse)
        return all(np.abs(excess).max() < ON_TOTAL for excess in excesses)

    def change(self, state: np.ndarray) -> np.ndarray:
        """f(x) - x for a map and f(x) for a flow: zero at an equilibrium."""
        result = self._stacked(evaluate_all(self.equations, self._at(state), self._disperse))
        return result - state if self.local.is_map else result

    def linearised(self, state: np.ndarray) -> Callable[[Sequence[np.ndarray]], np.ndarray]:
        """From a small change in each of `local.leaves` to the change in f."""
        roots, known = self._tangents_at(state, self._disperse)

        def apply(changes: Sequence[np.ndarray]) -> np.ndarray:
            known.update({(CHANGE, index): change for index, change in enumerate(changes)})
            return self._stacked(evaluate_all(roots, known, self._disperse))

        return apply

    def ripple_gains(
        self, state: np.ndarray, gain: Callable[..., np.ndarray]
    ) -> dict[Node, np.ndarray]:
        """At a uniform state, what each operator of the tangent equations multiplies ripples by.

        `gain` takes an operator and its operands, of which the one that changes is None.
        """
        roots, known = self._tangents_at(state, locally)
        return {
            node: gain(
                node.label,
                *(float(known[o.label]) if o.label in known else None for o in node.operands),
            )
            for node in spatial_in(roots)
        }

    def ripple_slopes(
        self, state: np.ndarray, gains: Mapping[Node, np.ndarray], ripples: int
    ) -> np.ndarray:
        """(ripple, equation, leaf), at a uniform state."""
        roots, fixed = self._tangents_at(state, locally)
        count = len(self.local.leaves)
        changes = {(CHANGE, index): row for index, row in enumerate(np.eye(count))}

        def ripple(node: Node, operands: list[Any]) -> np.ndarray:
            [change] = (
                value
                for o, value in zip(node.operands, operands, strict=True)
                if o.label not in fixed
            )
            return gains[node][:, None] * change

        rows = evaluate_all(roots, fixed | changes, ripple)
        return np.stack([np.broadcast_to(row, (ripples, count)) for row in rows], axis=1)

    @property
    def delays(self) -> np.ndarray:
        return self.local.delays(constants=self.values)

    @property
    def is_sparse(self) -> bool:
        """Whether it is stiff with transport, and no cell reads any that is far away."""
        pooled = any(isinstance(node.label, HabitatMean) for node in spatial_in(self.equations))
        return self.experiment.transports and not self.experiment.convolved and not pooled

    def colouring(self, fields: int) -> Colouring:
        return Colouring(self.experiment.grid, fields, self._reach, self.experiment.habitat)

    @cached_property
    def _reach(self) -> int:
        return reach_of(on_grid(self.experiment, self._own)[0])

    def spread(self, operator: Operator, *fields: Any) -> np.ndarray:
        """What the operator does in a step, to fields on the whole grid."""
        call = operator(*map(name, range(len(fields))))
        if call not in self._on_grid:
            self._on_grid[call] = on_grid(self.experiment, [call])
        [tree], values = self._on_grid[call]
        return evaluate(tree, values | dict(enumerate(fields)), self._applier)

    def _tangents_at(
        self, state: np.ndarray, disperse: Apply
    ) -> tuple[tuple[Node, ...], dict[Any, Any]]:
        """The tangent equations, and the values of their parts that depend on the state alone."""
        fixed, roots = _tangent_plan(self.equations, self.local.leaves)
        found = evaluate_all(fixed, self._at(state), disperse)
        if not all(np.isfinite(value).all() for value in found):
            # A slope may be 0/0 at a density of 0, and still have a limit.
            found = evaluate_all(fixed, self._at(np.where(state, state, TRACE)), disperse)
        return roots, {("fixed", index): value for index, value in enumerate(found)}

    def _at(self, state: np.ndarray) -> dict[Any, Any]:
        leaves = zip(self.local.leaves, self.local.reads.variables, strict=True)
        return {**self.values, **{leaf.key: state[variable] for leaf, variable in leaves}}

    def _stacked(self, rows: list[Any]) -> np.ndarray:
        stacked = np.empty((len(rows), self.experiment.habitat_cells))
        for target, row in zip(stacked, rows, strict=True):
            target[:] = row
        return stacked

    def _cells(self, values: Any) -> Any:
        """With the habitat's cells in one row, behind any classes."""
        if np.shape(values)[-2:] in ((), (1, 1)) and np.ndim(values) != 2:
            return values
        classes, axes = np.shape(values)[:-2], self.experiment.axes
        field = np.broadcast_to(values, axes.with_classes(classes))
        return field.reshape(*classes, *(1,) * bool(classes), -1)[..., self._inside]

    def _disperse(self, node: Node, operands: list[Any]) -> np.ndarray:
        fields = [np.zeros(self.experiment.axes.with_classes(np.shape(o)[:-2])) for o in operands]
        for field, operand in zip(fields, operands, strict=True):
            field.reshape(-1, 1, self.experiment.grid.cells)[..., self._inside] = operand
        return self._cells(self.spread(node.label, *fields))

    @cached_property
    def _inside(self) -> Any:
        return slice(None) if self.experiment.habitat is None else self.experiment.habitat.ravel()


@lru_cache(maxsize=8)
def _tangent_plan(
    equations: tuple[Node, ...], leaves: tuple[Node, ...]
) -> tuple[tuple[Node, ...], tuple[Node, ...]]:
    """The parts of the tangent that depend on the state alone, and the tangent in terms of them."""
    changes = seeds(leaves)
    roots = tangents(equations, changes)
    plan = {change: change for change in changes.values()}  # the nodes that depend on a change
    fixed: dict[Node, Node] = {}

    def planned(node: Node) -> Node:
        if node in plan:
            return plan[node]
        return fixed.setdefault(node, name(("fixed", len(fixed))))

    for node in walk(roots):
        if any(operand in plan for operand in node.operands):
            plan[node] = Node(node.kind, tuple(map(planned, node.operands)), node.label)
    roots = list(map(planned, roots))
    return tuple(fixed), tuple(roots)

"""Bounds on expressions, checked wherever and whenever the expression applies."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from popsim.equations.evaluate import evaluate
from popsim.equations.tree import Node, walk
from popsim.errors import InputError, KeyPath
from popsim.operators.forcing import Forcing, StackLayer
from popsim.spec.quantities import CHANCE, SPACE, TIME

if TYPE_CHECKING:
    from popsim.spec.experiment import Experiment

MOST_VALUES = 2_000_000  # of one expression; beyond that, evenly spaced steps stand for all
MOST_TIMES = 400  # the same, where they have to be tried one by one


@dataclass(frozen=True)
class Constraint:
    tree: Node
    at: KeyPath
    min: float | None = None
    max: float | None = None
    above: float | None = None
    values: Collection[float] | None = None
    subject: str = "must be"
    throughout: bool = False  # at every step, rather than only at the start
    slack: float = 0  # for sums, which round

    def allows(self, value: Any) -> Any:
        allowed = np.isfinite(value)
        if self.min is not None:
            allowed = allowed & (value >= self.min - self.slack)
        if self.max is not None:
            allowed = allowed & (value <= self.max + self.slack)
        if self.above is not None:
            allowed = allowed & (value > self.above)
        return allowed & np.isin(value, list(self.values)) if self.values else allowed

    def wanted(self) -> str:
        if self.values:
            return " or ".join(f"{value:g}" for value in self.values)
        if self.min is not None and self.max is not None:
            return f"{self.min:g}" if self.min == self.max else f"from {self.min:g} to {self.max:g}"
        bounds = (("at least", self.min), ("above", self.above), ("at most", self.max))
        return " and ".join(f"{w} {b:g}" for w, b in bounds if b is not None) or "a finite number"


def check(experiment: Experiment, constraints: Iterable[Constraint]) -> None:
    """Refuse the first constraint that fails in any member, habitat cell or step."""
    for breach in _breaches(experiment, constraints):
        raise _refusal(experiment, *breach)


def allowed_members(experiment: Experiment, constraints: Iterable[Constraint]) -> np.ndarray:
    """Of a run, or of a batch without a grid."""
    allowed = np.ones(experiment.members, bool)
    for _, _, wrong, *_ in _breaches(experiment, constraints):
        wrong = np.atleast_1d(wrong)
        allowed &= ~wrong.reshape(-1, 1 if experiment.grid.shape else wrong.shape[-1]).any(axis=0)
    return allowed


def _breaches(
    experiment: Experiment, constraints: Iterable[Constraint]
) -> Iterator[tuple[Constraint, Any, np.ndarray, np.ndarray, bool]]:
    """Each as `_refusal` takes it."""
    quantities = experiment.quantities
    for constraint in constraints:
        variation = quantities.variation(constraint.tree)
        if CHANCE in variation:
            continue
        shape = experiment.grid.shape if SPACE in variation else (experiment.members,)
        times, tree = np.zeros(1), quantities.expand(constraint.tree)
        # The axis of the times would be taken for that of the classes.
        one_by_one = bool(experiment.model.sets) and any(map(experiment.over, walk([tree])))
        most = MOST_VALUES // math.prod(shape) // experiment.structure.most_values**one_by_one
        if (
            isinstance(tree.label, StackLayer)
            and not constraint.values
            and constraint.allows(np.array(tree.label.stack.span)).all()
        ):
            continue
        if TIME in variation and constraint.throughout:
            last = max(experiment.steps - (experiment.model.form != "flow"), 0)
            count = min(last + 1, max(min(most, MOST_TIMES) if one_by_one else most, 3))
            times = np.linspace(0, last, count).round() * experiment.dt
            times = np.union1d(times, _first_uses(tree, last, experiment.dt))
        for some in np.array_split(
            times, len(times) if one_by_one else -(-len(times) // max(most, 1))
        ):
            time = some[0] if one_by_one else some.reshape(-1, *[1] * len(shape))
            value = evaluate(tree, {**quantities.values, "t": time})
            wrong = ~constraint.allows(value)
            if SPACE in variation and experiment.habitat is not None:
                wrong = wrong & experiment.habitat
            if wrong.any():
                yield constraint, value, wrong, some, len(times) > 1


def _first_uses(tree: Node, last: int, dt: float) -> np.ndarray:
    """The times at which each layer of a stack, or row of a series, is first met."""
    found: list[np.ndarray] = [np.zeros(1)]
    for node in (node for node in walk([tree]) if isinstance(node.label, Forcing)):
        times = np.arange(min(last + 1, MOST_VALUES)) * dt
        found.append(
            times[np.unique(evaluate(node.operands[0], {"t": times}), return_index=True)[1]]
        )
    return np.concatenate(found)


def _refusal(
    experiment: Experiment,
    constraint: Constraint,
    value: Any,
    wrong: np.ndarray,
    times: np.ndarray,
    is_timed: bool,
) -> InputError:
    grid, over = experiment.grid, experiment.over(constraint.tree)
    in_space = SPACE in experiment.quantities.variation(constraint.tree)
    shape = grid.shape if in_space else (experiment.members,)
    full = (*over.lengths, *(1, *shape)[-2:]) if over else (len(times), *shape)
    index = np.unravel_index(np.argmax(np.broadcast_to(wrong, full)), full)
    place = [f"t = {times[0 if over else index[0]]:g}"] * is_timed
    for axis, i in zip(grid.axes * in_space, index[-len(shape) :], strict=False):
        place.append(f"{axis} = {grid.centres(axis)[i]:g}")
    when = f" (at {', '.join(place)}). Limit it with min or max" if place else ""
    for word, classes, side in (("from", over.origin, 0), ("for", over.classes, 1)):
        when = (
            f" {word} {classes.name} {classes.label(int(index[side]))}{when}" if classes else when
        )
    found = np.broadcast_to(value, full)[index]
    cause = f"{constraint.subject} {constraint.wanted()}, not {found:.10g}{when}."
    return InputError(cause, constraint.at)

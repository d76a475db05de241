"""Bounds on expressions, checked wherever and whenever the expression applies."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from popsim.equations.evaluate import evaluate
from popsim.equations.tree import Node
from popsim.errors import InputError, KeyPath
from popsim.spec.quantities import CHANCE, SPACE, TIME

if TYPE_CHECKING:
    from popsim.spec.experiment import Experiment

MOST_VALUES = 2_000_000  # of one expression; beyond that, evenly spaced steps stand for all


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
    quantities = experiment.quantities
    for constraint in constraints:
        variation = quantities.variation(constraint.tree)
        if CHANCE in variation:
            continue
        shape = experiment.grid.shape if SPACE in variation else (experiment.members,)
        times = np.zeros(1)
        if TIME in variation and constraint.throughout:
            last = max(experiment.steps - (experiment.model.form != "flow"), 0)
            count = min(last + 1, max(MOST_VALUES // math.prod(shape), 3))
            times = np.linspace(0, last, count).round() * experiment.dt
        time = times.reshape(-1, *[1] * len(shape))
        value = evaluate(quantities.expand(constraint.tree), {**quantities.values, "t": time})
        wrong = ~constraint.allows(value)
        if SPACE in variation and experiment.habitat is not None:
            wrong = wrong & experiment.habitat
        if not wrong.any():
            continue
        full = (len(times), *shape)
        moment, *cell = np.unravel_index(np.argmax(np.broadcast_to(wrong, full)), full)
        found = np.broadcast_to(value, full)[moment, *cell]
        place = [f"t = {times[moment]:g}"] if len(times) > 1 else []
        if SPACE in variation:
            pairs = zip(experiment.grid.axes, cell, strict=True)
            place += [f"{axis} = {experiment.grid.centres(axis)[i]:g}" for axis, i in pairs]
        when = f" (at {', '.join(place)}). Limit it with min or max" if place else ""
        cause = f"{constraint.subject} {constraint.wanted()}, not {found:.10g}{when}."
        raise InputError(cause, constraint.at)

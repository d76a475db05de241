"""What a fit estimates: keys of the spec, their ranges and priors, and the scale of the search.

A *point* has a coordinate from 0 to `widths` for each unknown. It is the inverse hyperbolic sine of
the value, which is its logarithm far from 0 and yet passes through 0. So a range may span many
orders of magnitude, end at 0, or have both signs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from popsim.equations.evaluate import evaluate
from popsim.equations.operator import Scope
from popsim.equations.parse import parse
from popsim.equations.tree import name
from popsim.errors import InputError, KeyPath, placed
from popsim.fitting.distributions import NAMES, PRIORS, distribution_of
from popsim.fitting.keys import Key
from popsim.spec.experiment import Experiment
from popsim.spec.fit import POSTERIOR, Unknown
from popsim.spec.resolve import say_once

# Where a prior comes without a range: its standard deviations within which searches start, and how
# many times further the data may still lead.
PRIOR_REACH, BEYOND_PRIOR = 6, 1000
TINY = 1e-3  # of the unit: a value and an error below this are lost on the linear part of the scale


class Prior(NamedTuple):
    name: str
    arguments: tuple[float, ...]

    def log_density(self, values: Any) -> Any:
        return PRIORS[self.name].log_density(values, *self.arguments)

    def span(self, times: float = 1) -> tuple[float, float]:
        first, second = self.arguments
        if self.name == "uniform":
            return first, second
        if self.name == "gamma":
            return 0, times * second * (first + PRIOR_REACH * math.sqrt(first) + 2 * PRIOR_REACH)
        reach = second * PRIOR_REACH * np.array([-1, 1])
        if self.name == "normal":
            return tuple(first + times * reach)
        return tuple(np.exp((first + reach).clip(-600, 600)) * [1 / times, times])


@dataclass(frozen=True)
class Unknowns:
    keys: Sequence[Key]
    low: np.ndarray
    high: np.ndarray
    likely: np.ndarray  # (2, unknown): the ends between which searches start
    guess: np.ndarray
    priors: Sequence[Prior | None]
    largest_unit: np.ndarray | float = math.inf

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def _unit(self) -> np.ndarray:
        """The size of value at which the scale turns from linear to logarithmic."""
        nearest = np.maximum(np.maximum(self.low, -self.high), 0)
        reach, guess = np.abs(self.likely).max(axis=0), np.abs(self.guess)
        guess = np.where(guess > 0, guess, reach)
        with_both_signs = np.clip(3 * guess, reach / 1e6, reach / 2)
        from_zero = np.clip(guess / 10, reach / 1e12, reach / 1000)
        unit = np.select(
            [nearest > 0, (self.low < 0) & (self.high > 0)],
            [nearest / 100, with_both_signs],
            from_zero,
        )
        return np.minimum(unit, self.largest_unit).clip(reach * 1e-250)  # or a ratio overflows

    @cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the coordinate begins, and its step. A narrow range gets a width of 1."""
        first, last = np.arcsinh(self.low / self._unit), np.arcsinh(self.high / self._unit)
        return first, np.minimum(last - first, 1)

    @cached_property
    def widths(self) -> np.ndarray:
        return self.points(self.high)

    def points(self, values: np.ndarray) -> np.ndarray:
        first, step = self._ends
        return (np.arcsinh(values / self._unit) - first) / step

    def values(self, points: np.ndarray) -> np.ndarray:
        first, step = self._ends
        values = np.clip(self._unit * np.sinh(first + points * step), self.low, self.high)
        return np.where(points <= 0, self.low, np.where(points >= self.widths, self.high, values))

    def stretch(self, points: np.ndarray) -> np.ndarray:
        """The slope of each value in its coordinate."""
        first, step = self._ends
        return self._unit * np.cosh(first + points * step) * step

    def finer(self, point: np.ndarray, errors: np.ndarray) -> Unknowns | None:
        """With units that suit this point and its coordinates' errors, unless these do."""
        values = self.values(point)
        sizes = np.maximum(np.abs(values), errors * self.stretch(point))
        if not (is_lost := (sizes < TINY * self._unit) & (sizes > 1e-200)).any():
            return None
        unit = np.where(is_lost, sizes / 10, self._unit)
        return replace(self, guess=np.where(is_lost, values, self.guess), largest_unit=unit)

    @np.errstate(all="ignore")
    def log_priors(self, points: np.ndarray) -> np.ndarray:
        """Of each coordinate, up to a constant. Without a prior, the value is uniform."""
        terms, values = np.log(self.stretch(points)), self.values(points)
        for index, prior in enumerate(self.priors):
            terms[..., index] += prior.log_density(values[..., index]) if prior else 0
        return np.where(np.isfinite(terms), terms, -np.inf)

    def contains(self, points: np.ndarray) -> Any:
        return ((points >= 0) & (points <= self.widths)).all(axis=-1)

    def described(self, point: np.ndarray, chosen: Any = None) -> str:
        """As in "r = 2.1, K = 30"."""
        indices = range(len(self)) if chosen is None else chosen
        return ", ".join(f"{self.keys[i].written} = {self.values(point)[i]:.4g}" for i in indices)


def read_unknowns(experiment: Experiment, keys: Sequence[Key]) -> Unknowns:
    """`experiment` has a quantity for each of the keys."""
    fit, rows, priors = experiment.fit, [], []
    for key in keys:
        section, at = fit.estimate[key.written], ("fit", "estimate", key.written)
        prior = None if section.prior is None else _prior(section.prior, (*at, "prior"))
        with placed(*at):
            low, high = _range(experiment, key, section, prior)
        likely = np.clip(prior.span() if prior and not section.range else (low, high), low, high)
        likely = likely if likely[0] < likely[1] else np.array([low, high])
        is_in_range = key.value is not None and low <= key.value <= high
        rows.append((low, high, key.value if is_in_range else _middle(*likely), *likely))
        priors.append(prior if fit.method == POSTERIOR else None)
    if fit.method != POSTERIOR and any(section.prior for section in fit.estimate.values()):
        say_once(experiment.source, "The priors are not used. For that, write `method: posterior`.")
    low, high, guess, *ends = np.array(rows, float).T
    return Unknowns(keys, low, high, np.array(ends), guess, priors)


def _prior(written: str, at: KeyPath) -> Prior:
    tree = parse(written, Scope((), distributions=NAMES), at)
    with placed(*at):
        distribution_of(tree, PRIORS, "normal(1, 0.5)")
    prior = Prior(tree.label, tuple(float(evaluate(operand, {})) for operand in tree.operands))
    first, second = prior.arguments
    is_possible = second > first if prior.name == "uniform" else second > 0
    if (
        not is_possible
        or not math.isfinite(first + second)
        or (prior.name == "gamma" and first <= 0)
    ):
        raise InputError(f"cannot be {prior.name}({first:g}, {second:g}). Check its arguments.", at)
    return prior


def _range(
    experiment: Experiment, key: Key, section: Unknown, prior: Prior | None
) -> tuple[float, float]:
    """Without what the model forbids, or what the prior of a posterior rules out."""
    least, most = -math.inf, math.inf
    for bound in (c for c in experiment.constraints if c.tree is name(key.name)):
        if bound.values:
            raise InputError("can take only certain values. Fit each with --set, and compare them.")
        least = max(n for n in (least, bound.min, bound.above) if n is not None)
        most = min(n for n in (most, bound.max) if n is not None)
    if prior and experiment.fit.method == POSTERIOR and prior.name != "normal":
        ends = prior.arguments if prior.name == "uniform" else (0, math.inf)
        least, most = max(least, ends[0]), min(most, ends[1])
    asked = section.range or (prior.span(BEYOND_PRIOR) if prior else (-math.inf, math.inf))
    low, high = max(asked[0], least), min(asked[1], most)
    if not low < high:
        cause = f"lies outside what {key.written} can be, which is {least:g} to {most:g}."
        raise InputError(f"{cause} Change it.", ("range",))
    if not high - low < 1e300:
        raise InputError("needs a range to be sought in. Write, say, {range: [0, 10]}.")
    if section.range and [low, high] != section.range:
        note = f"{key.written} is sought from {low:g} to {high:g}, which is all that it can be."
        say_once(experiment.source, note)
    return low, high


def _middle(low: float, high: float) -> float:
    """On a logarithmic scale, if there is one."""
    if low * high > 0:
        return math.copysign(math.sqrt(abs(low)) * math.sqrt(abs(high)), low)
    return (low + high) / 2

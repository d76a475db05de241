"""The log-likelihood of candidates, and its slopes. An impossible candidate has minus infinity."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from popsim.equations.tree import labels
from popsim.fitting.predictions import Predictor
from popsim.fitting.problem import Problem

# Of a coordinate, for central differences: far above the error of a run, which depends on its kind.
STEP, PLANE_STEP, TRANSPORT_STEP = 1e-5, 1e-4, 1e-3
PRIOR_STEP = 1e-3
HUGE = 1e100  # a slope whose square is still finite
MOST_VALUES = 4_000_000  # of the state at the rows, for all candidates that are scored at once
# Gives what a function gives, or what it gave before a kill. The array tells the question.
Remembered = Callable[[np.ndarray, Callable[[], np.ndarray]], np.ndarray]


class Likelihood:
    """`values` are (candidate, unknown)."""

    def __init__(self, predictor: Predictor) -> None:
        self.predictor, self.problem = predictor, predictor.problem
        self.times = self.problem.value_rows.time
        self.needs = [set(labels(each.measurement.arguments)) for each in self.problem.observed]
        self.evaluations = 0

    def names(self, values: np.ndarray) -> Iterator[dict[str, Any]]:
        """For each observed column: the state and the quantities, as (..., candidate, value)."""
        problem, model = self.problem, self.problem.experiment.model
        self.evaluations += len(values)
        states = self.predictor.states(values).transpose(2, 0, 1)
        for each, needed in zip(problem.observed, self.needs, strict=True):
            names = dict(problem.experiment.quantities.numbers)
            if not needed.isdisjoint(names):
                names |= problem.numbers(values, problem.stretches.of_row[each.places])
            for variable in needed & model.variables.keys():
                own = states[model.components[variable]][..., each.places]
                names[variable] = own if model.over(variable) else own[0]
            yield names

    def arguments(self, values: np.ndarray) -> list[list[np.ndarray]]:
        """For each observed column, those of its distribution."""
        pairs = zip(self.problem.observed, self.names(values), strict=True)
        return [each.arguments(names, len(values)) for each, names in pairs]

    @np.errstate(all="ignore")
    def terms(self, arguments: list[list[np.ndarray]]) -> np.ndarray:
        """(candidate, value), column after column."""
        pairs = zip(self.problem.observed, arguments, strict=True)
        terms = np.hstack([o.measurement.distribution.log_density(o.values, *a) for o, a in pairs])
        return np.where(np.isfinite(terms), terms, -np.inf)

    def of(self, problem: Problem) -> Likelihood:
        """Another problem's, with the same threads and limits."""
        return Likelihood(Predictor(problem, self.predictor.helpers, self.predictor.most_steps))

    def in_parts(self, values: np.ndarray) -> Iterator[np.ndarray]:
        size = max(MOST_VALUES // (len(self.problem.rows) * len(self.predictor.cell_sizes)), 1)
        return (values[first : first + size] for first in range(0, len(values), size))


class Terrain(NamedTuple):
    """The surface around one point. Slopes and information are in the free coordinates."""

    height: float
    slopes: np.ndarray
    information: np.ndarray  # Fisher's, which stands in for the curvature
    at_cliff: bool  # whether a neighbour is impossible


@dataclass(frozen=True)
class Surface:
    """The log-likelihood of points, or `with_priors` their log-posterior, up to a `horizon`."""

    likelihood: Likelihood
    remembered: Remembered
    with_priors: bool = False
    horizon: float = math.inf

    @property
    def problem(self) -> Problem:
        return self.likelihood.problem

    @property
    def widths(self) -> np.ndarray:
        return self.problem.unknowns.widths

    @property
    def step(self) -> float:
        experiment = self.problem.experiment
        if experiment.transports:
            return TRANSPORT_STEP
        return PLANE_STEP if len(experiment.grid.shape) > 1 else STEP

    def until(self, horizon: float) -> Surface:
        return replace(self, horizon=horizon)

    def heights(self, points: np.ndarray) -> np.ndarray:
        return self.remembered(self._question(points), lambda: self._heights(points))

    def terrain(self, point: np.ndarray, free: np.ndarray) -> Terrain:
        question = self._question(np.append(point, free))
        height, at_cliff, *rest = self.remembered(question, lambda: self._terrain(point, free))
        slopes, information = np.split(np.array(rest), [len(free)])
        return Terrain(height, slopes, information.reshape(len(free), len(free)), bool(at_cliff))

    def _question(self, numbers: np.ndarray) -> np.ndarray:
        return np.append(numbers, [self.with_priors, self.horizon, *self.widths])

    @np.errstate(all="ignore")
    def _heights(self, points: np.ndarray) -> np.ndarray:
        likelihood, unknowns = self.likelihood, self.problem.unknowns
        heights = np.where(unknowns.contains(points), 0.0, -np.inf)
        if self.with_priors:
            heights += unknowns.log_priors(points).sum(axis=1)
        if (possible := np.isfinite(heights)).any():
            parts = likelihood.in_parts(unknowns.values(points[possible]))
            terms = (likelihood.terms(likelihood.arguments(part)) for part in parts)
            heights[possible] += np.concatenate(
                [each[:, likelihood.times <= self.horizon].sum(axis=1) for each in terms]
            )
        return heights

    @np.errstate(all="ignore")
    def _terrain(self, point: np.ndarray, free: np.ndarray) -> np.ndarray:
        """By central differences, in one batch. At a bound or a cliff they are one-sided."""
        likelihood, unknowns, count = self.likelihood, self.problem.unknowns, len(free)
        moves = self.step * np.eye(len(point))[free]
        points = np.vstack([point, point + moves, point - moves]).clip(0, self.widths)
        arguments = likelihood.arguments(unknowns.values(points))
        terms = likelihood.terms(arguments)[:, likelihood.times <= self.horizon]
        if self.with_priors:
            terms = np.hstack([terms, unknowns.log_priors(points)])
        is_finite = np.isfinite(heights := terms.sum(axis=1))
        if not is_finite[0]:
            return np.concatenate([[-np.inf, True], np.zeros(count), np.eye(count).ravel()])
        above, below = np.where(is_finite, np.arange(len(points)), 0)[1:].reshape(2, count)
        spans = points[above, free] - points[below, free]

        def slopes_of(values: np.ndarray) -> np.ndarray:
            return (values[above] - values[below]) / np.where(spans > 0, spans, np.inf)[:, None]

        slopes = slopes_of(terms).sum(axis=1).clip(-HUGE, HUGE)
        information = self._information(arguments, slopes_of)
        if self.with_priors:
            information += np.diag(self._prior_bends(point)[free])
        return np.concatenate([[heights[0], not is_finite.all()], slopes, information.ravel()])

    def _information(
        self, arguments: list[list[np.ndarray]], slopes_of: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """That of each distribution on its arguments, carried over to the coordinates."""
        factors = []
        for observed, own in zip(self.problem.observed, arguments, strict=True):
            own = [argument[:, observed.rows.time <= self.horizon] for argument in own]
            slopes = list(map(slopes_of, own))
            for row in observed.measurement.distribution.information(*(each[0] for each in own)):
                parts = np.array(
                    [weight * slope for weight, slope in zip(row, slopes, strict=True)]
                )
                factors.append(np.where(np.isfinite(parts), parts, 0).sum(axis=0))
        root = np.hstack(factors).clip(-HUGE, HUGE)
        return np.einsum("iv,jv->ij", root, root)  # which, unlike BLAS, is the same on any threads

    def _prior_bends(self, point: np.ndarray) -> np.ndarray:
        near = self.problem.unknowns.log_priors(point + PRIOR_STEP * np.array([[-1], [0], [1]]))
        bends = np.nan_to_num(-np.diff(near, 2, axis=0)[0] / PRIOR_STEP**2, posinf=0)
        return bends.clip(0) * (np.minimum(point, self.widths - point) > PRIOR_STEP)

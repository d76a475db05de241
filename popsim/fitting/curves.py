"""The best fit as curves through the data, with the band that holds 95% of new observations.

The band is of draws of the estimates, each with the noise of its observations.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from popsim.fitting.arrangement import Arrangement
from popsim.fitting.distributions import CENTRAL_95
from popsim.fitting.likelihood import Likelihood
from popsim.fitting.observations import Observed
from popsim.fitting.problem import Problem
from popsim.fitting.rows import Rows, joined
from popsim.spec.places import NOWHERE, cells_at
from popsim.store.fit_file import shown_panels

DRAWS, DRAWS_ALONE = 400, 60  # the second where candidates cannot share a batch
SAMPLES, MOST_SAMPLED = 4000, 20_000_000  # of each observation, and of all of them
CURVE_POINTS = 200


class Trace(NamedTuple):
    """Where the curve of one panel is to be worked out."""

    column: int
    panel: int
    along: np.ndarray
    rows: Rows
    stretch: int


@np.errstate(all="ignore")
def bands(likelihood: Likelihood, draws: np.ndarray) -> list[np.ndarray]:
    """For each observed column, the two ends at each of its rows. `draws` are values."""
    problem, room = likelihood.problem, max(MOST_SAMPLED // len(likelihood.times), 1)
    draws = draws[: min(DRAWS if problem.experiment.batchable else DRAWS_ALONE, room)]
    parts = [likelihood.arguments(part) for part in likelihood.in_parts(draws)]
    generator, repeats, found = problem.generator("bands"), min(SAMPLES, room) // len(draws), []
    for observed, *own in zip(problem.observed, *parts, strict=True):
        kind = observed.measurement.distribution
        arguments = list(map(np.vstack, zip(*own, strict=True)))
        centres = kind.centre(*arguments)
        typical = np.floor(centres) if kind.counts else centres
        # Between the rows a draw may be impossible, as a lognormal is where the state is 0.
        is_possible = np.isfinite(kind.log_density(typical, *arguments))
        usable = (np.where(is_possible, each, 1).repeat(repeats, axis=0) for each in arguments)
        samples = kind.sample(generator, *usable).reshape(len(draws), repeats, -1)
        samples = np.where(is_possible[:, None], samples, np.nan_to_num(centres)[:, None])
        found.append(np.quantile(samples, CENTRAL_95, axis=(0, 1)))
    return found


def traces_of(problem: Problem, arrangements: Sequence[Arrangement]) -> list[Trace]:
    """Only where the model says what lies between the rows: not if their efforts differ."""
    traces = []
    for column, (observed, arranged) in enumerate(zip(problem.observed, arrangements, strict=True)):
        covariates = problem.reader.used(*observed.measurement.arguments)
        for panel in () if problem.one_step else shown_panels(len(arranged.titles)).tolist():
            own = np.flatnonzero(arranged.panels == panel)
            is_steady = all(np.ptp(observed.known[label][own]) == 0 for label in covariates)
            if is_steady and (moved := _moved_along(problem, observed, arranged, own[0])):
                stretch = problem.stretches.of_row[observed.places[own[0]]]
                traces.append(Trace(column, panel, *moved, stretch))
    return traces


def curves(
    likelihood: Likelihood, traces: Sequence[Trace], best: np.ndarray, draws: np.ndarray
) -> np.ndarray:
    """The rows along, fitted, low and high, with one trace after another."""
    if not traces:
        return np.empty((4, 0))
    problem, lengths = likelihood.problem, [len(trace.along) for trace in traces]
    places = np.split(np.arange(sum(lengths)), np.cumsum(lengths)[:-1])
    measurements = [problem.observed[trace.column].measurement for trace in traces]
    rows = joined([t.rows for t in traces])
    stretches = np.repeat([t.stretch for t in traces], lengths)
    dense = likelihood.of(
        problem.observing(rows, stretches, zip(measurements, places, places, strict=True))
    )
    pairs = zip(measurements, dense.arguments(best[None]), strict=True)
    with np.errstate(all="ignore"):
        fitted = np.hstack([each.distribution.centre(*own) for each, own in pairs])
    return np.vstack(
        [np.concatenate([t.along for t in traces]), fitted, np.hstack(bands(dense, draws))]
    )


def _moved_along(
    problem: Problem, observed: Observed, arranged: Arrangement, row: int
) -> tuple[np.ndarray, Rows] | None:
    """Places over the span of the column's data, and this row moved to each of them."""
    experiment, classes = problem.experiment, observed.measurement.classes
    along = np.linspace(arranged.along.min(), arranged.along.max(), CURVE_POINTS)
    if arranged.axis == "time":
        along = np.unique(np.rint(along)) if experiment.model.form == "map" else along
        return along, replace(observed.rows[np.full(len(along), row)], time=along)
    if arranged.axis == "x" and experiment.grid.shape:
        cells = np.unique(cells_at(along[None], experiment.grid, experiment.habitat))
        along = experiment.grid.centres("x")[cells := cells[cells != NOWHERE]]
        rows = observed.rows[np.full(len(along), row)]
        return along, replace(rows, position=along[None], cell=cells)
    if arranged.axis == classes:
        values = experiment.model.sets[classes].values()
        own = np.unique(values.searchsorted(along))
        rows = observed.rows[np.full(len(own), row)]
        return values[own], replace(rows, classes={**rows.classes, classes: own})
    return None

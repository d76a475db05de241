"""The integrator's work on whole fields, in NumPy. `loops` has the compiled form of each."""

from typing import Any, cast

import numpy as np

from popsim.engine.flows.integrator.job import Job
from popsim.native.records import Floats

LOST = 1e-304  # a value below this is 0. Soon after, floats lose their digits


def tail(values: Floats, start: int) -> Floats:
    return cast(Floats, values[start:])


def evaluate(
    callee: Any,
    out: Floats,
    state: Floats,
    given: Floats,
    times: Floats,
    lengths: Floats,
    count: int,
    share: float,
    added: float,
) -> None:
    """Call a routine of `compiled.generate_rates`, or its reference."""
    callee(out, state, given, times, lengths, count, share, added)


def combine(job: Job, first_row: int, end_row: int) -> None:
    """Work out these rows of the method's table, which are all sums."""
    vectors = job.vectors.reshape(-1, job.size)
    for row in range(first_row, end_row):
        total = np.zeros(job.size)
        for term in range(job.first_terms[row], job.first_terms[row + 1]):
            total += job.weights[term] * vectors[job.summed[term]]
        vectors[job.targets[row]] = total


def copy(target: Floats, source: Floats, count: int, factor: float) -> None:
    target[:count] = source[:count] * factor


def add(target: Floats, source: Floats, count: int, factor: float) -> None:
    target[:count] += source[:count] * factor


def copy_total(target: Floats, source: Floats, count: int) -> float:
    target[:count] = source[:count]
    return source[:count].sum()


def largest_gap(first: Floats, second: Floats, count: int, factor: float) -> float:
    """The greatest magnitude of `first` minus `factor` times `second`."""
    return np.abs(first[:count] - factor * second[:count]).max()


def measure(
    out: Floats,
    start: Floats,
    end: Floats,
    fine: Floats,
    rough: Floats,
    gap: Floats,
    slope: Floats,
    end_slope: Floats,
    count: int,
    least: float,
) -> None:
    """Four numbers, relative to each cell's magnitude plus `least`: the greatest of each of two
    errors, the summed squares of the `gap`, and those of the gap between the two slopes."""
    scale = 1 / (np.maximum(np.abs(start[:count]), np.abs(end[:count])) + least)
    out[:2] = [np.abs(error[:count] * scale).max() for error in (fine, rough)]
    gaps = gap[:count], end_slope[:count] - slope[:count]
    out[2:4] = [np.square(each * scale).sum() for each in gaps]


def keep_positive(
    end: Floats, state: Floats, rate: Floats, count: int, slack: float, noise: float
) -> None:
    """Set to 0 what has turned negative by less than `slack`, and so through the step's error.

    But not where the equations themselves take it down from 0, by more than `noise`.
    """
    new, old = end[:count], state[:count]
    allowed = np.where((old == 0) & (rate[:count] < 0), noise, slack)
    new[(new < 0) & (new > -allowed) & (old >= 0)] = 0


def settle(out: Floats, state: Floats, end: Floats, count: int) -> None:
    """Move the state on to `end`, and give its least and greatest value."""
    state[:count] = np.where(np.abs(end[:count]) < LOST, 0, end[:count])
    out[:2] = state[:count].min(), state[:count].max()


def interpolate(
    out: Floats, piece: Floats, terms: int, count: int, share: float, slack: float
) -> None:
    """A piece at this share of its step. Nothing turns negative by less than `slack`."""
    rows = piece[: terms * count].reshape(terms, count)
    value = rows[-1]
    for row in rows[-2::-1]:
        value = value * share + row
    out[:count] = np.where((value < 0) & (value > -slack) & (rows[0] >= 0), 0, value)


def trace_growth(start: Floats, end: Floats, count: int, row: int, faint: float) -> float:
    """The greatest factor by which a local peak below `faint` grew. `row` is as in the Job."""
    inner = slice(row + 1, max(count - row - 1, 0))
    new, old = end[inner], start[inner]
    found = (new < faint) & (old > 1e20 * LOST)
    for offset in (-1, 1, -row, row):
        found &= new >= end[row + 1 + offset :][: len(new)]
    return (new / old)[found].max(initial=1.0)


def factorise(job: Job) -> float:
    """Get ready to `solve` for lane 0. Gives its step's length times about its fastest rate."""
    return job.linear.factorise()  # type: ignore[attr-defined]


def solve(job: Job, first: int, count: int) -> None:
    """Solve Radau's real system in the vector `first`; if `count` is 3, its complex one too."""
    job.linear.solve(first, count)  # type: ignore[attr-defined]

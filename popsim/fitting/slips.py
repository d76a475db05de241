"""What a spec may mean to say about its data, but more often says by mistake."""

from collections.abc import Iterator

import numpy as np

from popsim.equations.tree import labels
from popsim.errors import Notice, dotted
from popsim.fitting.observations import GAP, Observed
from popsim.fitting.problem import Problem
from popsim.fitting.rows import EVERYWHERE
from popsim.formats.names import fold
from popsim.formats.tables.labelled import find_heading
from popsim.formats.text import excerpt

YEARS = range(1500, 2200)  # a first time among these is likelier a year than the end of a burn-in
FIRST_SERIAL = 10_000  # a spreadsheet's number for a day in 1927
LONG_WAIT = 20  # times the span of the data
UNEVEN = 1.5  # the longest gap over the shortest
RESCALED = 0.1  # the logarithm of the factor by which an observation may differ from its variable


def likely_slips(problem: Problem) -> Iterator[Notice]:
    rows, experiment, gaps = problem.rows, problem.experiment, problem.gaps
    first, span = rows.time.min(), np.ptp(rows.time)
    is_calendar = int(first) in YEARS or _has_serial_dates(problem)
    is_late = (is_calendar and first > span) or first > LONG_WAIT * max(span, 5)
    if is_late and not problem.one_step:
        yield Notice(
            "late_start",
            f"The model starts at time 0, and the data only at {first:g}. If the start is that of "
            f"the data, write `time: {experiment.fit.time or 't'} - {first:g}`.",
        )
    moments = np.unique([rows.run, rows.time, *rows.classes.values()], axis=1).shape[1]
    if experiment.grid.shape and (rows.cell == EVERYWHERE).all() and len(rows) > 2 * moments:
        yield Notice(
            "no_positions",
            "Several rows share each time, and none has a place, so each was taken as the total. "
            "Name the column of their positions in `fit.x`.",
        )
    for each in problem.observed:
        unplaced = each.rows.source[each.rows.cell == EVERYWHERE]
        if 0 < len(unplaced) < len(each.rows):
            yield Notice(
                "no_positions",
                f"{len(unplaced):,} row(s) of {excerpt(each.measurement.written)} have no place, "
                f"first {problem.reader.survey.place(unplaced.min())}, and were taken as the total "
                "over the grid. If a position is just missing, write NA for the value too.",
            )
    uses_gap = any(GAP in labels(each.measurement.arguments) for each in problem.observed)
    if problem.one_step and gaps.max() > UNEVEN * gaps.min() and not uses_gap:
        yield Notice(
            "uneven_gaps",
            f"Rows are predicted from {gaps.min():g} to {gaps.max():g} ahead, with the same noise. "
            f"Noise in the process grows with the gap: write, say, sigma * sqrt({GAP}).",
        )
    yield from _rescaled_starts(problem) if problem.one_step else ()
    quantities = {*problem.asked.settings.params, *problem.asked.settings.define}
    for key, at in problem.reader.hidden.items():
        if key in quantities - {treated.name for treated in problem.treatments}:
            yield Notice(
                "column_hidden",
                f"In {dotted(at)}, {key} is the spec's and not the column of that name. To use "
                "the column, rename one of them.",
            )


def _has_serial_dates(problem: Problem) -> bool:
    """Whether a column of dates has lost its format, and so counts days from 1900."""
    reader = problem.reader
    return any(
        "date" in fold(reader.headings[label]) and np.fmin.reduce(reading.values) > FIRST_SERIAL
        for label, reading in reader.readings.items()
    )


def _rescaled_starts(problem: Problem) -> Iterator[Notice]:
    """A column from which a variable starts again, but which is observed as some multiple of it."""
    model, reader = problem.experiment.model, problem.reader
    for each in problem.observed:
        used = [label for label in labels(each.measurement.arguments) if label in model.variables]
        if len(used) != 1 or model.over(variable := used[0]):
            continue
        own = find_heading(variable, reader.survey.texts)
        is_start = own and reader.column(own) is each.measurement.measured
        if is_start and _is_off_centre(problem, each, variable):
            yield Notice(
                "start_rescaled",
                f"Each step starts from the column {variable} as it stands, but its distribution "
                f"is not centred on {variable}. If the counts are of some area or effort, rename "
                f"them, and give {variable} a column in the model's units.",
            )


@np.errstate(all="ignore")
def _is_off_centre(problem: Problem, observed: Observed, variable: str) -> bool:
    """With the variable at what was observed. A lognormal may be centred on its mean."""
    stretches, measurement = problem.stretches.of_row[observed.places], observed.measurement
    guessed = problem.numbers(problem.unknowns.guess[None], stretches)
    names = {**problem.experiment.quantities.numbers, **guessed, variable: observed.values}
    arguments = [argument[0] for argument in observed.arguments(names, 1)]
    offsets = np.log(measurement.distribution.centre(*arguments) / observed.values)
    to_mean = arguments[1] ** 2 / 2 if measurement.family == "lognormal" else 0
    is_off = np.minimum(np.abs(offsets), np.abs(offsets + to_mean)) > RESCALED
    return bool(2 * is_off[observed.values != 0].sum() > np.count_nonzero(observed.values))

"""A finished fit as the columns that its file holds. docs/reference/result-file.md lists them."""

from collections.abc import Sequence

import numpy as np

from popsim.errors import Notice, dotted
from popsim.fitting.arrangement import Arrangement, arrange
from popsim.fitting.curves import bands, curves, traces_of
from popsim.fitting.estimation import Estimates
from popsim.fitting.likelihood import Likelihood
from popsim.fitting.problem import Problem
from popsim.fitting.residuals import Residuals
from popsim.formats.tables.labelled import identifier
from popsim.metrics.outcomes import objects, python_values
from popsim.store.fit_file import FitRecord

Columns = dict[str, np.ndarray]


def record_of(
    likelihood: Likelihood,
    found: Estimates,
    residuals: Sequence[Residuals],
    notices: Sequence[Notice],
) -> FitRecord:
    problem, unknowns = likelihood.problem, likelihood.problem.unknowns
    keys, draws = [key.written for key in unknowns.keys], unknowns.values(found.draws)
    printed = {name: python_values(column) for name, column in found.columns.items()}
    summary = {
        "method": problem.asked.fit.method,
        "estimates": {k: {name: c[i] for name, c in printed.items()} for i, k in enumerate(keys)},
        "log_likelihood": float(found.peak.height),
        "aic": float(2 * len(unknowns) - 2 * found.peak.height),
        "observations": len(problem.values),
    }
    arrangements = [arrange(problem, each.observed, each.fitted) for each in residuals]
    measurements = (each.measurement for each in problem.observed)
    paths = (dotted(key.path) for key in unknowns.keys)
    notes = {
        "best": dict(zip(paths, found.values.tolist(), strict=True)),
        "warnings": list(dict.fromkeys(notice.code for notice in notices)),
        "data": problem.data_digest,
        "one_step": problem.one_step,
        "columns": {
            each.written: {"counts": each.distribution.counts, "axis": a.axis, "panels": a.titles}
            for each, a in zip(measurements, arrangements, strict=True)
        },
    }
    ranges = {"range_low": unknowns.low, "range_high": unknowns.high}
    tables = {
        "estimate": {"key": objects(keys), **found.columns, **ranges},
        "observation": _rows(problem) | _beside_data(likelihood, residuals, arrangements, draws),
        "curve": _curves(likelihood, arrangements, found.values, draws),
        "profile": _profiles(problem, found),
    }
    return FitRecord(summary, notes, tables, draws)


def _rows(problem: Problem) -> Columns:
    """Each observed value, with all that the fit has used of its row."""
    rows, reader, observed = problem.value_rows, problem.reader, problem.observed
    written = objects([each.measurement.written for each in observed])
    columns = {
        "column": written.repeat([len(each.values) for each in observed]),
        "line": np.array(list(map(reader.survey.line, rows.source))),
        "series": objects(problem.run_names)[rows.run],
        "time": rows.time,
        **dict(zip("xy", rows.position, strict=False)),
        **{f"class_{name}": own for name, own in rows.classes.items()},
        "value": problem.values,
    }
    trees = [argument for each in observed for argument in each.measurement.arguments]
    for heading in (reader.headings[n] for n in reader.used(*trees, *problem.treatments.values())):
        reading = reader.survey.reading(heading)
        is_text = reading.flaws or reading.are_dates
        cells = objects(reader.survey.texts[heading]) if is_text else reading.values
        columns[f"data_{identifier(heading)}"] = cells[rows.source]
    return columns


def _beside_data(
    likelihood: Likelihood,
    residuals: Sequence[Residuals],
    arrangements: Sequence[Arrangement],
    draws: np.ndarray,
) -> Columns:
    fitted = np.concatenate([each.fitted for each in residuals])
    low, high = np.hstack(bands(likelihood, draws))
    return {
        "fitted": fitted,
        "residual": likelihood.problem.values - fitted,
        "quantile_residual": np.concatenate([each.randomised for each in residuals]),
        "low": low,
        "high": high,
        "along": np.concatenate([each.along for each in arrangements]),
        "panel": np.concatenate([each.panels for each in arrangements]),
    }


def _curves(
    likelihood: Likelihood, arrangements: Sequence[Arrangement], best: np.ndarray, draws: np.ndarray
) -> Columns:
    traces, observed = traces_of(likelihood.problem, arrangements), likelihood.problem.observed
    along, fitted, low, high = curves(likelihood, traces, best, draws)
    lengths = [len(trace.along) for trace in traces]
    return {
        "column": objects([observed[t.column].measurement.written for t in traces]).repeat(lengths),
        "panel": np.array([trace.panel for trace in traces], int).repeat(lengths),
        "along": along,
        "fitted": fitted,
        "low": low,
        "high": high,
    }


def _profiles(problem: Problem, found: Estimates) -> Columns:
    keys, values, roots = [], [], []
    for index, sides in enumerate(found.profiles):
        stations = [station for side in sides for station in side.stations if station.root < np.inf]
        own = {problem.unknowns.values(each.point)[index]: each.root for each in stations}
        keys += [problem.unknowns.keys[index].written] * len(own)
        values += sorted(own)
        roots += [own[value] for value in sorted(own)]
    heights = found.peak.height - np.square(roots) / 2
    return {"key": objects(keys), "value": np.array(values), "log_likelihood": heights}

"""How a figure shows one observed column: against what, and in which panel each value is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from popsim.fitting.observations import Observed
from popsim.fitting.problem import Problem
from popsim.fitting.rows import EVERYWHERE
from popsim.store.fit_file import FITTED

FEW = 6  # places in the plane, each of which can have a panel


@dataclass(frozen=True)
class Arrangement:
    axis: str  # time, x, a trait, a column of the data, or FITTED
    along: np.ndarray
    panels: np.ndarray
    titles: Sequence[str]


def arrange(problem: Problem, observed: Observed, fitted: np.ndarray) -> Arrangement:
    """Against whichever of time, place and trait has the most values in a run."""
    rows, classes = observed.rows, problem.experiment.model.sets.get(observed.measurement.classes)
    axes = {"time": rows.time, **dict(zip("xy", rows.position, strict=False))}
    is_on_a_line = len(rows.position) == 1 and bool((rows.cell != EVERYWHERE).all())
    usable = ["time", "x"] if is_on_a_line else ["time"]
    if classes:
        axes[classes.name] = classes.values()[rows.classes[classes.name]]
        usable += [classes.name] if classes.ends else []
    runs = len(np.unique(rows.run))
    counts = {name: np.unique([rows.run, axes[name]], axis=1).shape[1] / runs for name in usable}
    axis = max(usable, key=counts.__getitem__)
    if not is_on_a_line and len(np.unique(rows.cell)) > FEW:
        return _in_one_panel(FITTED, fitted)
    if counts[axis] < 2:
        return _against_a_column(problem, observed) or _in_one_panel(FITTED, fitted)
    others = {name: np.nan_to_num(own, nan=np.inf) for name, own in axes.items() if name != axis}
    others = {name: own for name, own in others.items() if (own != own[0]).any()}
    keys = [rows.run, *others.values()]
    _, firsts, panels = np.unique(keys, axis=1, return_index=True, return_inverse=True)

    def words(name: str, value: float) -> str:
        if classes and classes.names and name == classes.name:
            return classes.label(int(value))
        return "total" if value == np.inf else f"{name} {value:.8g}"

    def title(row: int) -> str:
        parts = [problem.run_names[rows.run[row]]] * (runs > 1)
        return ", ".join(dict.fromkeys(parts + [words(n, others[n][row]) for n in others], 0))

    return Arrangement(axis, axes[axis], panels, list(map(title, firsts)))


def _against_a_column(problem: Problem, observed: Observed) -> Arrangement | None:
    """Of those that the fit uses, the one with the most values: a dose, say, or a distance."""
    reader, trees = problem.reader, (*observed.measurement.arguments, *problem.treatments.values())
    columns = {n: reader.readings[n].values[observed.rows.source] for n in reader.used(*trees)}
    counts = {n: len(np.unique(own)) for n, own in columns.items() if np.isfinite(own).all()}
    label = max(counts, key=counts.__getitem__, default="")
    return (
        _in_one_panel(reader.headings[label], columns[label]) if counts.get(label, 0) > 2 else None
    )


def _in_one_panel(axis: str, along: np.ndarray) -> Arrangement:
    return Arrangement(axis, along, np.zeros(len(along), int), [""])

"""The stretches of time over which the model predicts rows, each from a start of its own.

A trajectory has one for each run. With `predict: one_step` there is one from each census: a time
at which the rows of a run give the whole state.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from popsim.dynamics.components import component_names
from popsim.equations.tree import Node
from popsim.errors import InputError
from popsim.fitting.columns import ColumnReader
from popsim.fitting.keys import Key
from popsim.fitting.rows import EVERYWHERE, Rows
from popsim.formats.tables.labelled import find_heading
from popsim.formats.text import excerpt
from popsim.spec.experiment import Experiment

PREDICT = ("fit", "predict")
UNPREDICTED = -1


class StateColumn(NamedTuple):
    label: str
    component: int
    classes: str = ""  # the set whose class in each row is added to that


@dataclass(frozen=True)
class Stretches:
    of_row: np.ndarray  # or UNPREDICTED
    first_row: np.ndarray
    start: np.ndarray  # the time
    states: np.ndarray | None = None  # (steps back, stretch, component, cell). None: the spec's

    def __len__(self) -> int:
        return len(self.start)


def whole_runs(rows: Rows) -> Stretches:
    """The rows are in the order of their runs, and then of time."""
    _, first_rows, of_row = np.unique(rows.run, return_index=True, return_inverse=True)
    return Stretches(of_row, first_rows, np.zeros(len(first_rows)))


def state_columns(reader: ColumnReader, experiment: Experiment) -> list[StateColumn]:
    """Classes have a column each, as N[adult] or adult; or a row each, which names its class."""
    model, headings, found = experiment.model, reader.survey.texts, list[StateColumn]()
    if model.form == "flow" and model.lagged:
        cause = "cannot be one_step: with a delay in continuous time, no row gives the whole past."
        raise InputError(f"{cause} Write trajectory.", PREDICT)
    for variable, components in model.components.items():
        classes, own = model.over(variable).classes, find_heading(variable, headings)
        if own and classes and find_heading(classes.name, headings):
            found.append(StateColumn(reader.column(own).label, components.start, classes.name))
            continue
        for index, component in enumerate(component_names(model, variable)):
            heading = find_heading(component, headings)
            if classes and classes.names and not heading:
                heading = find_heading(classes.label(index), headings)
            if not heading:
                cause = "is one_step, which starts from each row, but the data have no column"
                raise InputError(f"{cause} {component}. Head one so, or write trajectory.", PREDICT)
            found.append(StateColumn(reader.column(heading).label, components.start + index))
    return found


def from_censuses(
    reader: ColumnReader, experiment: Experiment, rows: Rows, columns: Sequence[StateColumn]
) -> Stretches:
    """A row is predicted from the latest census before it, for which all lags are known too."""
    model = experiment.model
    depths = np.repeat(list(model.delays.values()), list(model.sizes.values()))
    is_needed = np.arange(depths.max() + 1)[:, None] <= depths  # (steps back, component)
    _, firsts = np.unique(moment_of_row := rows.moments, return_index=True)
    states = _counted(reader, experiment, rows, columns, moment_of_row)
    known = dict(zip(zip(rows.run[firsts], rows.time[firsts], strict=True), states, strict=True))
    unknown = np.full(states.shape[1:], np.nan)
    pasts: dict[int, np.ndarray] = {}  # of each census, by its first row
    origins, latest = np.full(len(firsts), UNPREDICTED), UNPREDICTED
    for moment, (run, time) in enumerate(known):
        origins[moment] = latest if pasts and rows.run[latest] == run else UNPREDICTED
        past = np.array([known.get((run, time - back), unknown) for back in range(len(is_needed))])
        if not np.isnan(past[is_needed]).any():
            pasts[latest := int(firsts[moment])] = past
    if not len(used := np.unique(origins[origins != UNPREDICTED])):
        whole = "every variable" + ", in every cell" * bool(experiment.grid.shape)
        whole += ", and at the steps before that the lags need" * bool(depths.any())
        raise InputError(
            f"is one_step, but no row of a run comes after a time at which the data give {whole}. "
            "Check `time`, `series` and `set`, or write trajectory.",
            PREDICT,
        )
    of_moment = np.where(origins == UNPREDICTED, UNPREDICTED, used.searchsorted(origins))
    starts = np.stack([pasts[row] for row in used.tolist()], axis=1)
    return Stretches(of_moment[moment_of_row], used, rows.time[used], starts)


def _counted(
    reader: ColumnReader,
    experiment: Experiment,
    rows: Rows,
    columns: Sequence[StateColumn],
    moment: np.ndarray,
) -> np.ndarray:
    """(moment, component, cell), with NaN for what was not counted."""
    grid, survey = experiment.grid, reader.survey
    states = np.full((moment[-1] + 1, sum(experiment.model.sizes.values()), grid.cells), np.nan)
    if experiment.habitat is not None:
        states[..., ~experiment.habitat.ravel()] = 0
    for label, first, classes in columns:
        values = reader.values(label, rows.source)
        is_given = ~np.isnan(values) & ((rows.cell != EVERYWHERE) | (not grid.shape))
        own = rows[is_given]
        components = first + own.classes.get(classes, np.zeros(len(own), int))
        places = np.ravel_multi_index(
            (moment[is_given], components, own.cell), states.shape, "clip"
        )
        for twice in np.flatnonzero(np.bincount(places) > 1)[:1]:
            earlier, later, *_ = np.sort(own.source[places == twice])
            raise survey.refusal(
                later,
                f"this row has the time of {survey.place(earlier)}, so one_step has two states to "
                "start from. If they are of different runs, name their column in `series`.",
            )
        states.flat[places] = values[is_given]
    return states


def treatment_columns(
    reader: ColumnReader,
    stretches: Stretches,
    rows: Rows,
    runs: np.ndarray,
    treatments: Mapping[Key, Node],
    observed: Collection[str],
) -> dict[str, np.ndarray]:
    """Each column that `set` uses, for each stretch. `runs` are those of the survey's rows.

    One row of a run is enough to give a value, and the others must agree. But a start from one of
    the `observed` columns is that at time 0, and a single step takes that of its own start.
    """
    firsts, order, found = rows[stretches.first_row], np.argsort(runs, kind="stable"), {}
    starts, stops = (runs[order].searchsorted(firsts.run, side) for side in ("left", "right"))
    moments = rows.moments
    ends = moments.searchsorted(moments[stretches.first_row], "right")
    for key, tree in treatments.items():
        for label in reader.used(tree):
            is_count = key.path[0] == "initial" and label in observed
            may_change = is_count & (firsts.time == 0) | (stretches.states is not None)
            sources, values = firsts.source.copy(), reader.readings[label].values
            is_given = ~np.isnan(values)
            for index, own in enumerate(order[a:b] for a, b in zip(starts, stops, strict=True)):
                own = own[is_given[own]]
                if may_change[index] and (values[own] != values[own[:1]]).any():
                    own = np.sort(rows.source[stretches.first_row[index] : ends[index]])
                    own = own[is_given[own]]
                for differing in own[values[own] != values[own[:1]]][:1]:
                    raise reader.survey.refusal(
                        differing,
                        f"the column {excerpt(reader.headings[label])} differs from that in "
                        f"{reader.survey.place(own[0])}, but `set` gives {key.written} one value "
                        "for a whole series. Correct it, or check `series`. For a value that "
                        "changes with time, write {file, column} under `params`.",
                    )
                if len(own):
                    sources[index] = own[0]
            found[label] = reader.values(label, sources, ("fit", "set", key.written))
    return found

"""When, where and in which run each row of the data was observed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from popsim.equations.tree import ONE, Node
from popsim.errors import InputError
from popsim.fitting.columns import OR_LEAVE_OUT, ColumnReader
from popsim.formats.rasters.reference_systems import WGS_84
from popsim.formats.rasters.warping import moved
from popsim.formats.tables.labelled import find_heading, identifier
from popsim.formats.text import excerpt
from popsim.space.classes import ClassSet
from popsim.spec.experiment import Experiment
from popsim.spec.fit import FitSettings
from popsim.spec.layers.points import DEGREES, PLANAR, position_headings
from popsim.spec.places import NOWHERE, cells_at, span_of
from popsim.spec.resolve import say_once

TIME, ROWS, SERIES = ("fit", "time"), ("fit", "rows"), ("fit", "series")
WHOLE_STEP = 1e-6  # how far a time may be from one, after arithmetic on dates or years
TIME_HEADINGS = ("year", "date", "day", "week", "month", "generation", "step", "hour")
EVERYWHERE = -1  # the cell of a row that observes the total


@dataclass(frozen=True)
class Rows:
    """Each array has an entry for each row, along its last axis."""

    source: np.ndarray  # its place in the survey
    time: np.ndarray
    position: np.ndarray  # x, and in the plane y. NaN for a total
    cell: np.ndarray
    run: np.ndarray
    _: KW_ONLY
    classes: Mapping[str, np.ndarray]  # the class that it names, for each set that has a column

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, chosen: np.ndarray) -> Rows:
        classes = {name: own[chosen] for name, own in self.classes.items()}
        return Rows(*(array[..., chosen] for array in self.arrays), classes=classes)

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.source, self.time, self.position, self.cell, self.run

    @property
    def moments(self) -> np.ndarray:
        """Of sorted rows: a number that goes up by 1 with each new run or time."""
        is_new = (np.diff(self.run, prepend=-1) != 0) | (np.diff(self.time, prepend=-1) != 0)
        return np.cumsum(is_new) - 1


def time_of(reader: ColumnReader, fit: FitSettings) -> Node | None:
    """Its expression, if the spec or the data have one."""
    if fit.time is not None:
        return reader.parse(fit.time, TIME)
    texts = reader.survey.texts
    heading = "t" if "t" in texts else find_heading("time", texts)
    return reader.column(heading) if heading else None


def missing_time(reader: ColumnReader) -> InputError:
    found = (
        find_heading(word + s, reader.survey.texts) for word in TIME_HEADINGS for s in ("", "s")
    )
    example = "year - 1990"
    if heading := next(filter(None, found), None):
        values = reader.readings[reader.column(heading).label].values
        first = np.fmin.reduce(values)
        example = identifier(heading) + (f" - {first:g}" if first > 0 else "")
    cause = f"is missing, and {reader.survey.name} has no column t."
    return InputError(f"{cause} Give the time since the start, as in `time: {example}`.", TIME)


def selected_rows(reader: ColumnReader, fit: FitSettings) -> np.ndarray:
    """For each row of the survey, whether `rows` holds."""
    condition = ONE if fit.rows is None else reader.parse(fit.rows, ROWS)
    holds = np.nan_to_num(reader.evaluate(condition, np.arange(len(reader.survey)))) != 0
    if not holds.any():
        raise InputError(f"holds for no row of {reader.survey.name}. Check it.", ROWS)
    return holds


def read_rows(
    reader: ColumnReader, experiment: Experiment, source: np.ndarray, time: Node, run: np.ndarray
) -> Rows:
    """`run` has an entry for each row of the survey. Rows are sorted by all that is used of them,
    so that their order in the table cannot change the last digit of a sum."""
    times = _times(reader, experiment, source, time)
    position = _positions(reader, experiment, source)
    classes = {
        classes.name: _classes(reader, classes, heading, source)
        for classes in experiment.model.sets.values()
        if (heading := find_heading(classes.name, reader.survey.texts))
    }
    cells = _cells(reader, experiment, source, position)
    columns = [reading.values[source] for reading in reader.readings.values()]
    order = np.lexsort([*columns, *classes.values(), cells, times, run[source]])
    return Rows(source, times, position, cells, run[source], classes=classes)[order]


def joined(parts: Sequence[Rows]) -> Rows:
    arrays = [
        np.concatenate(each, axis=-1) for each in zip(*(p.arrays for p in parts), strict=True)
    ]
    classes = {name: np.concatenate([p.classes[name] for p in parts]) for name in parts[0].classes}
    return Rows(*arrays, classes=classes)


def run_numbers(
    reader: ColumnReader, fit: FitSettings, needed: np.ndarray, set_by: Sequence[str]
) -> tuple[np.ndarray, list[str]]:
    """Each row's run, and each run's name. Without `series`, the columns that `set` uses decide."""
    survey, labels = reader.survey, set_by
    if fit.series is None:
        for label in labels:
            reader.values(label, needed, ("fit", "set"))
    else:
        labels = [reader.column(heading := reader.heading(fit.series, SERIES)).label]
        for row in needed[~survey.is_filled(heading)[needed]][:1]:
            cause = f"the column {excerpt(heading)} is empty. Say which series the row is of."
            raise survey.refusal(row, cause)
    keys = [np.zeros(len(survey), int)]
    for label in labels:
        values, flaws, _ = reader.readings[label]
        cells = survey.texts[reader.headings[label]] if flaws else np.nan_to_num(values, nan=np.inf)
        keys.append(np.unique_inverse(cells).inverse_indices)
    _, firsts, runs = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    headings = dict.fromkeys(reader.headings[label] for label in labels)
    return runs, [", ".join(f"{h} {survey.texts[h][row]}" for h in headings) for row in firsts]


def _times(
    reader: ColumnReader, experiment: Experiment, source: np.ndarray, tree: Node
) -> np.ndarray:
    times = reader.evaluate(tree, source, TIME)
    faults = {"is before the start, which is at 0. Change `time`, or `rows`.": times < 0}
    if experiment.model.form == "map":
        faults[
            "lies between two steps, and the model is in discrete time. Count `time` in steps, "
            "with round(...) if need be."
        ] = np.abs(times - np.rint(times)) > WHOLE_STEP
    for cause, wrong in faults.items():
        for index in np.flatnonzero(wrong)[:1]:
            raise reader.survey.refusal(source[index], f"the time {times[index]:.10g} {cause}")
    return np.rint(times) if experiment.model.form == "map" else times


def _positions(reader: ColumnReader, experiment: Experiment, source: np.ndarray) -> np.ndarray:
    """From `x` and `y` in the spec; or else from columns so named, or of longitude and latitude."""
    grid, axes = experiment.grid, experiment.grid.axes[::-1]
    written = {axis: text for axis in "xy" if (text := getattr(experiment.fit, axis)) is not None}
    for axis in sorted(written.keys() - {*axes}):
        raise InputError("names an axis that the model's `space` lacks. Remove it.", ("fit", axis))
    planar, degrees = (position_headings(reader.survey.texts, words) for words in (PLANAR, DEGREES))
    in_degrees = bool(grid.crs) and all(degrees) and not written
    headings = zip(axes, degrees if in_degrees else planar, strict=False)
    trees = {axis: reader.column(h) for axis, h in headings if h and axis not in written}
    trees |= {axis: reader.parse(text, ("fit", axis)) for axis, text in written.items()}
    position = np.full((len(axes), len(source)), np.nan)
    if not trees:
        note = "The data have no column x, so each row observes the total. For a place, give fit.x."
        if axes:
            say_once(experiment.source, note)
        return position
    for axis in sorted({*axes} - trees.keys()):
        cause = "is missing, and a place in the plane needs both x and y. Name its column."
        raise InputError(cause, ("fit", axis))
    placed = np.any([reader.is_filled(tree)[source] for tree in trees.values()], axis=0)
    found = np.array([reader.evaluate(trees[a], source[placed], ("fit", a)) for a in axes])
    position[:, placed] = moved(found, WGS_84, grid.crs) if in_degrees else found
    return np.where(placed, np.nan_to_num(position, nan=np.inf), np.nan)


def _cells(
    reader: ColumnReader, experiment: Experiment, source: np.ndarray, position: np.ndarray
) -> np.ndarray:
    cells, grid = np.full(len(source), EVERYWHERE), experiment.grid
    if not grid.shape:
        return cells
    placed = ~np.isnan(position[0])
    cells[placed] = cells_at(position[:, placed], grid, experiment.habitat)
    outside = np.flatnonzero(placed & (cells == NOWHERE))
    for index in outside[:1]:
        place = ", ".join(f"{a} = {v:.10g}" for a, v in zip("xy", position[:, index], strict=False))
        is_off_grid = cells_at(position[:, [index]], grid)[0] == NOWHERE
        why = (
            f"on the grid {span_of(grid)}" if is_off_grid else "its cell is masked, or has no data"
        )
        others = f" So are {len(outside) - 1:,} more rows." * (len(outside) > 1)
        cause = f"{place} is outside the habitat: {why}.{others}"
        raise reader.survey.refusal(source[index], f"{cause} Correct it, {OR_LEAVE_OUT}")
    return cells


def _classes(
    reader: ColumnReader, classes: ClassSet, heading: str, source: np.ndarray
) -> np.ndarray:
    """By name or position; on a trait, the cell that holds the value."""
    survey, found = reader.survey, np.zeros(len(source), int)
    if classes.ends:
        low, high = classes.ends
        values = reader.evaluate(reader.column(heading), source, ("fit", "observe"))
        for row in source[(values < low) | (values > high)][:1]:
            cause = f"this row is beyond the model's {classes.name}, from {low:g} to {high:g}."
            raise survey.refusal(row, f"{cause} Widen that, {OR_LEAVE_OUT}")
        return np.round((values - low) / classes.width, 9).astype(int).clip(max=classes.count - 1)
    for index, row in enumerate(source.tolist()):
        try:
            found[index] = classes.position(survey.texts[heading][row] or "nothing")
        except InputError as error:
            raise survey.refusal(row, f"the column {excerpt(heading)} {error.cause}") from None
    return found

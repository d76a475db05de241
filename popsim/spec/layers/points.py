"""A table of occurrences, as a number of records in each cell."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from popsim.errors import InputError, KeyPath, Notice, dotted, placed
from popsim.formats.names import fold
from popsim.formats.rasters.reference_systems import WGS_84, is_geographic
from popsim.formats.rasters.warping import bounds_of, differ, moved
from popsim.formats.tables.labelled import Columns, identifier
from popsim.formats.text import first_few
from popsim.space.grid import Grid
from popsim.spec.layers.alignment import layout_of
from popsim.spec.layers.sections import Points
from popsim.spec.layers.sources import system_of
from popsim.spec.places import NOWHERE, cells_at

PLANAR = (("x", "easting", "east"), ("y", "northing", "north"))
DEGREES = (
    ("longitude", "lon", "long", "lng", "decimallongitude", "decimal_longitude"),
    ("latitude", "lat", "decimallatitude", "decimal_latitude"),
)
MOST_LISTED = 10


@dataclass(frozen=True)
class Occurrences:
    at: KeyPath
    table: Columns
    headings: tuple[str, ...]  # of x, and of y if there is one
    crs: str  # empty for the grid's own

    @property
    def places(self) -> np.ndarray:
        with placed(*self.at):
            return np.array([self.table.values(heading) for heading in self.headings])

    def cells(self, grid: Grid, habitat: np.ndarray | None, swapped: bool = False) -> np.ndarray:
        """For each record, its cell counted through the rows; or NOWHERE, outside the habitat."""
        places = self.places[:: -1 if swapped else 1]
        with placed(*self.at):
            places = moved(places, self.crs, grid.crs)
        return cells_at(places, grid, habitat)


def position_headings(headings: Iterable[str], words: Iterable[Sequence[str]]) -> tuple[str, ...]:
    """Those of the PLANAR columns, or of the DEGREES. One that the table lacks is empty."""
    known = {fold(identifier(heading)): heading for heading in headings}
    return tuple(next((known[word] for word in each if word in known), "") for each in words)


def read_occurrences(at: KeyPath, section: Points, table: Columns) -> Occurrences:
    """Where a table has both, longitude and latitude are the surer, unless `crs` says otherwise."""
    planar, degrees = (position_headings(table.texts, words) for words in (PLANAR, DEGREES))
    with placed(*at):
        table.check_no_total()
        crs = system_of(section.crs) if section.crs else ""
        if all(degrees) and (not crs or is_geographic(crs) or not planar[0]):
            return Occurrences(at, table, degrees, crs or WGS_84)
        if not planar[0]:
            cause = "needs the columns x and y, or longitude and latitude."
            has = first_few([heading for heading in table.texts if heading])
            raise InputError(f"{cause} It has {has}. Rename them.", where=table.path)
    return Occurrences(at, table, tuple(filter(None, planar)), crs)


def locate(
    records: Occurrences, grid: Grid, habitat: np.ndarray | None, maps_crs: str
) -> tuple[np.ndarray, list[Notice]]:
    """Each record's cell. If x and y are not on the grid, they may be in the system of the maps."""
    at, path = records.at, records.table.path
    if len(grid.shape) != len(records.headings):
        if not grid.shape:
            raise InputError("needs a grid, and this run has no `space`. Add one.", at)
        if len(grid.shape) == 2 or records.crs:
            raise InputError(f"needs the columns {' and '.join(grid.axes[::-1])} in {path}.", at)
        records = replace(records, headings=records.headings[:1])
    if records.crs and not grid.crs:
        cause = f"has {' and '.join(records.headings)}, but the grid has no reference system."
        raise InputError(f"{cause} Give `space.crs`, or columns x and y in the grid's units.", at)
    if (
        not records.crs
        and differ(maps_crs, grid.crs)
        and (records.cells(grid, None) == NOWHERE).all()
    ):
        records = replace(records, crs=maps_crs)
    cells = records.cells(grid, habitat)
    if not (outside := cells == NOWHERE).any():
        return cells, []
    is_off_grid = records.cells(grid, None) == NOWHERE
    if is_off_grid.any() and len(grid.shape) == 2:
        fit_swapped = records.cells(grid, None, swapped=True) != NOWHERE
        if fit_swapped.sum() > (~is_off_grid).sum() and is_off_grid.mean() >= 0.5:
            first, second = records.headings
            cause = f"has {first} and {second} swapped in {path}: its points lie on the grid only"
            raise InputError(f"{cause} the other way round. Exchange the two headings.", at)
    if outside.all():
        raise _all_outside(records, grid, is_off_grid.all())
    kinds = {"off the grid": is_off_grid, "in cells that are no habitat": outside & ~is_off_grid}
    where = [f"{kind} ({_lines(records, rows)})" for kind, rows in kinds.items() if rows.any()]
    message = (
        f"{dotted(at)} leaves out {outside.sum():,} of the {len(cells):,} points in {path}, which "
        f"lie outside the habitat: {', and '.join(where)}. Check their coordinates."
    )
    if is_off_grid.any() and len(grid.shape) == 2 and (rows := fit_swapped & is_off_grid).any():
        message += f" {' and '.join(records.headings)} may be swapped in {_lines(records, rows)}."
    return cells, [Notice("points_outside_habitat", message)]


def _lines(records: Occurrences, rows: np.ndarray) -> str:
    lines = np.array(records.table.lines)[rows].tolist()
    return f"line{'s' * (len(lines) > 1)} {first_few(lines, MOST_LISTED)}"


def _all_outside(records: Occurrences, grid: Grid, are_off_grid: bool) -> InputError:
    cause = f"has all its points outside the habitat, in {records.table.path}."
    if not are_off_grid:
        advice = "They lie in cells that the mask, or a map's no-data, removes. Check both."
    elif len(grid.shape) == 1:
        advice = (
            f"The grid runs from {grid.corner[0]:g} to {grid.corner[0] + grid.cells * grid.dx:g}."
        )
    else:
        own, covered = bounds_of(records.places), layout_of(grid).bounds(records.crs or None)
        advice = f"They cover {own}, and the grid {covered}."
        advice += " If x and y are in another system, give its `crs`." * bool(
            grid.crs and not records.crs
        )
    return InputError(f"{cause} {advice}", records.at)

"""Every file that a spec names for a parameter, a start or a zone, as fields and formulas."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from popsim.equations.operator import Scope
from popsim.equations.parse import parse
from popsim.equations.tree import Node, apply, labels, name
from popsim.errors import InputError, KeyPath, Notice, dotted, placed
from popsim.formats.names import match_name
from popsim.formats.rasters.reader import holding
from popsim.formats.rasters.warping import window_under
from popsim.formats.tables.labelled import identifier
from popsim.models.model import Model
from popsim.operators.draws import draws_in
from popsim.operators.forcing import Column, ColumnEntry, StackLayer
from popsim.space.grid import Grid
from popsim.spec.inputs import Inputs
from popsim.spec.layers.alignment import apart, layout_of
from popsim.spec.layers.codes import code_table
from popsim.spec.layers.points import Occurrences, locate
from popsim.spec.layers.reading import LayerReader, Resampling
from popsim.spec.layers.sections import File, Points
from popsim.spec.layers.sources import RasterSource
from popsim.spec.layers.stacks import LayerStack
from popsim.spec.places import NOWHERE
from popsim.spec.quantities import label_of
from popsim.spec.settings import Settings

ON_TIME = 1e-9  # of a layer's span: so that 0.3 / 0.1 has reached the fourth


@dataclass
class Layers:
    """The quantities that the files give. Each key's own is under its `label_of`."""

    model: Model
    settings: Settings
    grid: Grid
    scope: Scope
    inputs: Inputs
    fields: dict[str, np.ndarray] = field(default_factory=dict)
    formulas: dict[str, Node] = field(default_factory=dict)
    coverage: dict[KeyPath, np.ndarray] = field(default_factory=dict)  # NaN where there is no data
    footprints: list[np.ndarray] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    accounts: list[str] = field(default_factory=list)

    def add_series(self, at: KeyPath, section: File) -> None:
        with placed(*at):
            table = self.inputs.columns(str(section.file), section.sheet)
            values = table.values(heading := table.heading(str(section.column)))
            table.check_no_gap()
            if self._layers_needed(section) >= len(values):
                table.check_no_total()
            key = repr((table.path, section.sheet, heading))
            column = self.inputs.remembered("column", key, lambda: Column(values))
            self.formulas[label_of(at)] = ColumnEntry(column)(self._position(section, len(values)))

    def add_raster(self, source: RasterSource, is_resampled: bool) -> None:
        at, section, label = source.at, source.section, label_of(source.at)
        resampling = self._resampling(source) if is_resampled else None
        with placed(*at):
            codes = code_table(section, self.inputs)
            if not (resampling or section.changes):
                source = self._held(source)
            prints = {
                path: self.inputs.fingerprints[path]
                for path in section.paths
                if resampling or section.changes
            }
            reader = LayerReader(source, codes, resampling, prints)
            key = repr((at, section, codes, resampling))
            if section.changes:
                position = self._position(section, len(source.bands))
                layer = self.inputs.latest("stack", at, key, lambda: LayerStack(reader))
                terms = [StackLayer(term)(position) for term in layer.terms]
                self.coverage[at] = np.where(layer.gaps, np.nan, 0)
            else:
                layer = self.inputs.latest("layer", at, key, lambda: reader.read(0))
                self.inputs.corrected.update(section.paths * layer.corrected)
                self.coverage[at], values = layer.values[0], layer.values
                if not source.bounds_habitat and np.isnan(values).any():
                    values = np.nan_to_num(values)
                names = (
                    [f"{label} term {k}" for k in range(len(values))]
                    if values[1:].size
                    else [label]
                )
                self.fields |= zip(names, values, strict=True)
                terms = list(map(name, names))
        self.notices += layer.notices
        self.accounts += filter(None, [reader.account()])
        footprint = self.inputs.latest("footprint", at, repr(resampling), reader.footprint)
        self.footprints += [] if footprint is None else [footprint | ~np.isnan(self.coverage[at])]
        tree, expressions = terms[0], codes.expressions if codes else {}
        for share, (text, code) in zip(terms[1:], expressions.items(), strict=True):
            if at[0] == "space":
                raise InputError("must be a number in a mask.", (*at, "classes", code))
            tree += apply("where", share, share * self._parsed(text, (*at, "classes", code)), 0)
        if tree is not name(label):
            self.formulas[label] = tree

    def add_points(
        self, records: Occurrences, section: Points, habitat: np.ndarray | None, maps_crs: str
    ) -> None:
        cells, notices = locate(records, self.grid, habitat, maps_crs)
        table, value, label = records.table, section.value, label_of(records.at)
        weights, columns = np.ones(len(cells)), [identifier(h) for h in table.texts if h]
        is_free = isinstance(value, str) and value not in self.scope.names
        if is_free and (value in table.texts or match_name(str(value), columns)):
            with placed(*records.at):
                weights, value = table.values(table.heading(str(value))), 1
        inside = cells != NOWHERE
        sums = np.bincount(cells[inside], weights[inside], self.grid.cells).reshape(self.grid.shape)
        self.fields[f"{label} records"] = (
            sums.clip(max=1) if self.model.form == "automaton" else sums
        )
        each, count = self._parsed(value, (*records.at, "value")), name(f"{label} records")
        self.formulas[label] = apply("where", count, count * each, 0)
        self.notices += notices

    def doubt_lost_counts(
        self, sources: Mapping[KeyPath, RasterSource], habitat: np.ndarray | None
    ) -> Iterator[Notice]:
        for at in (at for at, source in sources.items() if self._is_counted(source)):
            values = self.coverage[at]
            if habitat is not None and (lost := np.nansum(values[~habitat])):
                yield Notice(
                    "start_outside_habitat",
                    f"{lost:.7g} of the {np.nansum(values):.7g} in {dotted(at)} lie outside the "
                    "habitat, and were left out. Check the start against the other maps.",
                )

    def _held(self, source: RasterSource) -> RasterSource:
        """With its values in memory, so that a sweep's workers need not read them."""
        [(file, band)] = source.bands
        key = repr((file.path, source.section.variable, band))
        held = self.inputs.remembered("band", key, lambda: holding(file, band))
        return replace(source, bands=((replace(file, read=held), band),))

    def _is_counted(self, source: RasterSource) -> bool:
        return source.is_start and self.model.variables[str(source.at[1])].counts

    def _parsed(self, written: float | str, at: KeyPath) -> Node:
        tree = parse(written, self.scope, at)
        for variable in self.model.variables.keys() & labels([tree]):
            raise InputError(f"cannot depend on {variable}. Put that in the equation.", at)
        return tree

    def _resampling(self, source: RasterSource) -> Resampling:
        section, own, target = source.section, source.layout, layout_of(self.grid)
        if source.place.may_be_degrees:
            raise InputError(source.place.flaw, source.at)
        with placed(*source.at):
            window = window_under(own, target)
        if window is None:
            raise apart(source, "the grid", target.bounds(), target.crs)
        usual = "sum" if self._is_counted(source) else "mean"
        method = section.resample or ("mode" if section.classes or source.is_zone else usual)
        if method == "sum" and source.is_start:  # all of it, to know what the grid misses
            window = tuple(slice(0, count) for count in own.shape)
        draws_counts = any(draw.counts for draw in draws_in(self.model.expressions))
        return Resampling(window, target, method, source.is_start and draws_counts)

    def _layers_needed(self, section: File) -> int:
        every, steps = section.every or 1, self.settings.steps
        if self.model.form == "flow":
            return math.ceil(steps * (self.settings.dt or 1) / every - ON_TIME)
        return math.floor((steps - 1) / every + ON_TIME) + 1

    def _position(self, section: File, count: int) -> Node:
        """Of the layer or the row that the update from time t uses."""
        every, steps, needed = section.every or 1, self.settings.steps, self._layers_needed(section)
        if count < needed and not section.after:
            what = f"{count:,} {'row' if section.is_series else 'layer'}{'s' * (count > 1)}"
            raise InputError(
                f"is too short: it has {what}, and {steps:,} steps need {needed:,}. Add `after: "
                "hold` to keep the last, or `after: repeat` to start again."
            )
        position = apply("floor", name("t") / every + ON_TIME)
        if section.after == "repeat":
            return position - apply("floor", position / count) * count
        return apply("max", apply("min", position, count - 1), 0)

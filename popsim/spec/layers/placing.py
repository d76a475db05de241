"""From a spec's `space` and its files to a grid, a habitat, and the quantities that lie on them."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from popsim.errors import InputError, KeyPath, Notice, placed
from popsim.formats.rasters.reference_systems import is_geographic, title_of
from popsim.space.grid import Grid
from popsim.spec import landscape
from popsim.spec.expressions import ExpressionReader
from popsim.spec.habitat import Habitat, find_habitat
from popsim.spec.inputs import Inputs
from popsim.spec.layers.alignment import aligned_grid, chosen_system
from popsim.spec.layers.loading import Layers
from popsim.spec.layers.points import Occurrences, read_occurrences
from popsim.spec.layers.sections import File, Points
from popsim.spec.layers.sources import RasterSource, open_source, system_of
from popsim.spec.merge import Merged
from popsim.spec.settings import Space
from popsim.spec.starts import parts


@dataclass
class SpecFiles:
    """Opened, but no raster has been read yet: the grid may turn out to be too large."""

    merged: Merged
    inputs: Inputs

    def __post_init__(self) -> None:
        self.sections = dict(self._sections())
        self.rasters: dict[KeyPath, RasterSource] = {}
        self.points: dict[KeyPath, Occurrences] = {}
        self.resampled: set[KeyPath] = set()
        for at, section in self.sections.items():
            if isinstance(section, Points):
                with placed(*at):
                    table = self.inputs.columns(section.points, section.sheet)
                self.points[at] = read_occurrences(at, section, table)
            elif section.changes and at[0] not in ("params", "define", "events"):
                cause = "takes one raster, and cannot change from step to step. Write `band`."
                raise InputError(cause, at)
            elif not section.is_series:
                self.rasters[at] = open_source(at, section, self.inputs)

    def lay_out(self, value: landscape.Value) -> tuple[Space | str, Grid, list[Notice]]:
        """The space with its choices made, and its grid."""
        merged, sources = self.merged, list(self.rasters.values())
        space = merged.settings.space
        if space == "none" and sources and ("space",) not in merged.given:
            space = Space()
        if space == "none":
            for at in self.rasters:
                raise InputError("is a map, but this run has `space: none`. Give a number.", at)
            return space, Grid(), []
        if sources and landscape.is_auto(space):
            cause = "cannot be auto when a map fixes the grid. Remove it."
            raise InputError(cause, ("space", "extent"))
        in_degrees = [each.places for each in self.points.values() if is_geographic(each.crs)]
        space = chosen_system(space, sources, np.hstack([np.empty((2, 0)), *in_degrees]))
        self.resampled = {s.at for s in sources if space.crs or s.section.resample}
        fixed = [source for source in sources if source.at not in self.resampled]
        kernels = {section.kernel for section in merged.settings.dispersal.values()}
        if self.resampled and not fixed:
            of_sites = "neighbours" in kernels or merged.model.form == "automaton"
            return aligned_grid(space, merged.given, sources, of_sites, value)
        for source in (source for source in fixed if source.place.flaw):
            raise InputError(source.place.flaw, source.at)
        if fixed:
            of_sites = kernels <= {"neighbours"} and bool(kernels or not merged.model.transports)
            if not (space.shape or space.extent or space.dx) and of_sites:
                space = space.model_copy(update={"shape": [1]})
            # A raster that knows where it lies says most about the grid.
            first = max(fixed, key=lambda source: source.place.cell is not None)
            space = landscape.adopt_raster(space, merged.given, first, value)
        grid, notices = landscape.build_grid(space, value)
        grid = landscape.fit_rasters(grid, fixed)
        if (space.crs or self.resampled) and len(grid.shape) != 2:
            at = ("space", "crs") if space.crs else (*min(self.resampled, key=str), "resample")
            raise InputError("needs a plane, and this space is a line. Remove it.", at)
        return space, replace(grid, crs=system_of(space.crs)) if space.crs else grid, notices

    def load(
        self, space: Space | str, grid: Grid, reader: ExpressionReader
    ) -> tuple[Layers, Habitat]:
        layers = Layers(reader.model, self.merged.settings, grid, reader.scope, self.inputs)
        if isinstance(space, Space) and space.crs and self.rasters:
            system = space.crs if len(space.crs) < 100 else title_of(grid.crs)
            rows, columns = grid.shape
            layers.accounts.append(
                f"The grid is {rows:,} x {columns:,} cells of {grid.dx:g}, in {system}."
            )
        for at, section in self.sections.items():
            if at in self.rasters:
                layers.add_raster(self.rasters[at], at in self.resampled)
            elif isinstance(section, File):
                layers.add_series(at, section)
        coverage = {at: values for at, values in layers.coverage.items() if at[0] != "events"}
        if layers.footprints:
            covered = functools.reduce(np.logical_and, layers.footprints)
            coverage = {at: np.where(covered, values, np.nan) for at, values in coverage.items()}
        habitat = find_habitat(coverage)
        self.inputs.corrected.update(
            p for at in habitat.filled for p in self.rasters[at].section.paths
        )
        layers.notices += layers.doubt_lost_counts(self.rasters, habitat.cells)
        maps_crs = next((s.place.crs for s in self.rasters.values() if s.place.crs), "")
        for at, section in self.sections.items():
            if isinstance(section, Points):
                layers.add_points(self.points[at], section, habitat.cells, maps_crs)
        return layers, habitat

    def _sections(self) -> Iterator[tuple[KeyPath, File | Points]]:
        model, settings = self.merged.model, self.merged.settings
        if settings.space != "none" and settings.space.mask:
            yield ("space", "mask"), settings.space.mask
        for section in ("define", "params", "initial", "history"):
            for key, value in getattr(settings, section).items():
                if section != "params" or not model.over(key):  # which would be a table
                    each = parts(value, (section, key))
                    yield from ((at, part) for at, part in each if isinstance(part, File | Points))
        for index, event in enumerate(settings.events):
            if isinstance(event.where, File):
                yield ("events", index, "where"), event.where

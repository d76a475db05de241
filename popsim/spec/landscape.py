"""The grid of an experiment, from its `space` and the rasters that are used as they are."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from popsim.errors import InputError, KeyPath, Notice
from popsim.formats.rasters.raster import REPROJECT, RESAMPLE
from popsim.formats.rasters.reference_systems import same_system
from popsim.formats.rasters.warping import ALIGNED, Bounds
from popsim.space.grid import Grid
from popsim.spec.settings import Space

if TYPE_CHECKING:
    from popsim.spec.layers.sources import RasterSource

AUTO_CELLS = {1: 512, 2: 128}  # along each axis, before `extent: auto` widens the domain
Value = Callable[[Any, KeyPath], float]


def pairs_of(extent: Any) -> list[Any]:
    """[x's pair] or [x's pair, y's pair], where a pair may be "auto"."""
    plane = extent != "auto" and (isinstance(extent[0], list) or extent[0] == "auto")
    return extent if plane else [extent]


def is_auto(space: Space | str) -> bool:
    return isinstance(space, Space) and bool(space.extent) and "auto" in pairs_of(space.extent)


def adopt_raster(
    space: Space, given: Collection[KeyPath], source: RasterSource, value: Value
) -> Space:
    """The space of a spec that leaves its geometry to a raster."""
    if ("space", "extent") in given or ("space", "shape") in given:
        return space
    raster, shape, own_dx = source.place, source.shape, ("space", "dx") in given
    if space.shape and not own_dx:
        return space.model_copy(update={"shape": list(shape)})
    if raster.cell is None and space.extent and build_grid(space, value)[0].shape == shape:
        return space
    if raster.cell is None and space.dx is None:
        cause = "is missing, and the map does not give the size of its cells. Add it."
        raise InputError(cause, ("space", "dx"))
    dx = raster.cell if raster.cell and not own_dx else value(space.dx, ("space", "dx"))
    corner = raster.corner or (0.0,) * len(shape)
    pairs = [[low, low + count * dx] for low, count in zip(corner, shape, strict=True)][::-1]
    extent = pairs if len(pairs) == 2 else pairs[0]
    return space.model_copy(update={"extent": extent, "dx": dx, "cells": None, "shape": None})


def build_grid(space: Space, value: Value) -> tuple[Grid, list[Notice]]:
    if space.shape:
        for key in ("extent", "dx", "cells"):
            if getattr(space, key) is not None:
                cause = (
                    "belongs to continuous space, but `shape` makes a lattice. Keep one of them."
                )
                raise InputError(cause, ("space", key))
        shape = tuple(space.shape)
        neighbourhood = space.neighbourhood or "von_neumann"
        return Grid(shape, 1.0, (-0.5,) * len(shape), space.boundary, True, neighbourhood), []
    if space.extent is None:
        raise InputError("needs an `extent` and `dx`, or a lattice's `shape`. Add one.", ("space",))
    if space.neighbourhood:
        raise InputError("needs a lattice. Give `shape`, or remove it.", ("space", "neighbourhood"))
    if (space.dx is None) == (space.cells is None) or (space.cells and is_auto(space)):
        cause = "needs the size of its cells: `dx`, or else (with a fixed extent) `cells`."
        raise InputError(cause, ("space",))
    return _continuous(space, value)


def _continuous(space: Space, value: Value) -> tuple[Grid, list[Notice]]:
    at = ("space", "extent")
    asked = None if space.dx is None else value(space.dx, ("space", "dx"))
    if asked is not None and not asked > 0:
        raise InputError(f"must be above 0, not {asked:g}.", ("space", "dx"))
    written = pairs_of(space.extent)
    half = (asked or 0) * AUTO_CELLS[len(written)] / 2
    pairs = [(-half, half) if p == "auto" else (value(p[0], at), value(p[1], at)) for p in written]
    for low, high in pairs:
        if not low < high:
            raise InputError(f"must run from low to high, not from {low:g} to {high:g}.", at)
    lengths = [high - low for low, high in pairs]
    wanted = lengths[0] / asked if asked else space.cells
    if not 0.5 < (wanted or 0) < 1e15:
        cause = (
            f"gives {wanted:.3g} cells over a length of {lengths[0]:g}. Change it or the extent."
        )
        raise InputError(cause, ("space", "dx"))
    dx, notices = lengths[0] / round(wanted or 0), []
    if asked and math.isclose(dx, asked, rel_tol=1e-9):
        dx = asked
    elif asked:
        message = f"dx {asked:g} does not divide the extent, so the cells are {dx:.6g} wide."
        notices.append(Notice("dx_adjusted", message))
    counts = [length / dx for length in lengths]
    if not 0.5 < counts[-1] < 1e15 or not math.isclose(counts[-1], round(counts[-1]), rel_tol=1e-8):
        cause = f"is {counts[-1]:.6g} cells of {dx:g} high. Choose a dx that divides both sides."
        raise InputError(cause, at)
    corner = tuple(low for low, _ in pairs)
    return Grid(tuple(map(round, counts))[::-1], dx, corner[::-1], space.boundary), notices


def fit_rasters(grid: Grid, sources: Sequence[RasterSource]) -> Grid:
    """The grid with the rasters' orientation and reference system, if they all lie on it."""
    sides = None  # of a cell in the first raster that has a place
    for source in sorted(sources, key=lambda source: source.shape != grid.shape):
        raster = source.place
        if raster.crs and grid.crs and not same_system(raster.crs, grid.crs):
            raise _mismatch(
                "has another reference system than the other maps", source, grid, REPROJECT
            )
        if source.shape != grid.shape:
            found, wanted = (" x ".join(map(str, s)) for s in (source.shape, grid.shape))
            raise _mismatch(f"has {found} cells, but the grid has {wanted}", source, grid)
        if raster.cell is None or raster.corner is None:
            continue
        own_sides = raster.sides
        if sides is None:
            grid, sides = replace(grid, north_up=raster.north_up), own_sides
            if grid.lattice:
                grid = replace(grid, dx=raster.cell, corner=raster.corner)
        if abs(raster.cell - grid.dx) * max(grid.shape) > ALIGNED * grid.dx:
            raise _mismatch(
                f"has cells of size {raster.cell:g}, but the grid's are {grid.dx:g}", source, grid
            )
        if np.abs(np.subtract(own_sides, sides)).max() * max(grid.shape) > ALIGNED * grid.dx:
            found, wanted = ("{:.10g} by {:.10g}".format(*pair) for pair in (own_sides, sides))
            raise _mismatch(f"has cells of {found}, but the other maps' are {wanted}", source, grid)
        if np.abs(np.subtract(raster.corner, grid.corner)).max() > ALIGNED * grid.dx:
            found, wanted = (f"({x:.10g}, {y:.10g})" for y, x in (raster.corner, grid.corner))
            raise _mismatch(
                f"has its lower left corner at {found}, but the grid at {wanted}", source, grid
            )
        if raster.north_up != grid.north_up:
            raise _mismatch("has its rows in the opposite order to the other maps", source, grid)
        grid = replace(grid, crs=grid.crs or raster.crs)
    return grid


def _mismatch(cause: str, source: RasterSource, grid: Grid, fix: str = RESAMPLE) -> InputError:
    if not source.place.transform or len(grid.shape) < 2:
        fix = "Put all maps on one grid, and leave extent, dx and shape out so that they set it."
    elif fix == RESAMPLE:
        (south, west), (height, width) = grid.corner, np.multiply(grid.shape, grid.dx)
        covered, own = Bounds(west, south, west + width, south + height), source.layout.bounds()
        if not own.within(covered).area:
            cause += f". It does not overlap the grid: it covers {own}, against {covered}"
            fix = "Check that it is the right file, and that space.extent is in its units."
        elif source.section.classes or source.is_zone:
            fix = "To resample it, add `resample: mode` beside its file."
    return InputError(f"{cause}. {fix}", source.at)

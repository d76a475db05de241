"""The grid of a spec whose rasters are reprojected or resampled to fit it."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from popsim.errors import InputError, KeyPath, Notice, dotted, placed
from popsim.formats.rasters import warping
from popsim.formats.rasters.reference_systems import is_geographic
from popsim.formats.rasters.warping import Bounds, CellLayout
from popsim.space.grid import Grid
from popsim.spec.landscape import Value, build_grid
from popsim.spec.layers.sources import RasterSource, system_of
from popsim.spec.settings import Space

SLIVER = 1e-6  # of a cell: a raster that reaches no further into a row does not add it to the grid


def chosen_system(space: Space, sources: Sequence[RasterSource], places: np.ndarray) -> Space:
    """With a projection for `crs: auto`. `places` are any points' longitudes and latitudes."""
    if space.crs == "auto":
        space = space.model_copy(
            update={"crs": warping.equal_area_around(*_middle(sources, places))}
        )
    with placed("space"):
        if space.crs and is_geographic(system_of(space.crs)):
            cause = "is in degrees, whose cells differ in size on the ground."
            raise InputError(f"{cause} Write auto, or a projected system.", ("crs",))
    return space


def aligned_grid(
    space: Space,
    given: Collection[KeyPath],
    sources: Sequence[RasterSource],
    of_sites: bool,
    value: Value,
) -> tuple[Space, Grid, list[Notice]]:
    """By default it covers what the rasters have in common, with the cells of the finest."""
    if ("space", "shape") in given:
        cause = "cannot place the maps that are resampled. Remove it, or give `extent` and `dx`."
        raise InputError(cause, ("space", "shape"))
    leading = _leading(sources)
    crs = system_of(space.crs) if space.crs else leading[0].layout.crs
    if is_geographic(crs) or leading[0].place.may_be_degrees:
        raise InputError(leading[0].place.flaw, leading[0].at)
    planar = _with_cells(space, {at[-1] for at in given if at[0] == "space"}, leading, crs, value)
    # A lattice's own keys are added afterwards, since its geometry is that of a plane.
    grid, notices = build_grid(
        planar.model_copy(update={"neighbourhood": None} if of_sites else {}), value
    )
    if len(grid.shape) != 2:
        raise InputError(
            "must be [[x0, x1], [y0, y1]], as the maps are planes.", ("space", "extent")
        )
    neighbourhood = space.neighbourhood or "von_neumann"
    grid = replace(grid, lattice=of_sites, neighbourhood=neighbourhood, north_up=True, crs=crs)
    return planar, grid, notices


def _with_cells(
    space: Space,
    given: Collection[str | int],
    sources: Sequence[RasterSource],
    crs: str,
    value: Value,
) -> Space:
    """With the `extent` and `dx` that are not `given`."""
    changes: dict[str, object] = {"shape": None}
    if "extent" in given and "cells" in given:
        return space.model_copy(update=changes)
    common = None if "extent" in given else _common_bounds(sources, crs)
    finest = min(sources, key=lambda source: _cell_in(source, crs, common))
    written = space.dx if "dx" in given else _cell_in(finest, crs, common)
    if not (dx := value(written, ("space", "dx"))) > 0:
        raise InputError(f"must be above 0, not {dx:g}.", ("space", "dx"))
    changes |= {"dx": written, "cells": None}
    if common:
        changes["extent"] = _in_whole_cells(common, dx, finest.layout, crs)
    return space.model_copy(update=changes)


def layout_of(grid: Grid) -> CellLayout:
    return CellLayout(grid.shape, grid.transform, grid.crs)


def apart(source: RasterSource, other: str, bounds: Bounds, crs: str) -> InputError:
    with placed(*source.at):
        own = source.layout.bounds(crs)
    cause = f"does not overlap {other}: it covers {own}, against {bounds}."
    advice = "Check that it is the right file. If its reference system is wrong, give its `crs`."
    return InputError(f"{cause} {advice}", source.at)


def _leading(sources: Sequence[RasterSource]) -> list[RasterSource]:
    """Starts and control zones often cover only a part of the landscape."""
    starts = [source for source in sources if source.is_start]
    return [source for source in sources if source.bounds_habitat] or starts or list(sources)


def _middle(sources: Sequence[RasterSource], places: np.ndarray) -> tuple[float, float]:
    known = [source for source in _leading(sources) if source.layout.crs]
    if not known and (sources or not places.size):
        subject = (
            f"{dotted(sources[0].at)} gives no reference system" if sources else "there is no map"
        )
        advice = "Add its `crs`, such as EPSG:4326." if sources else "Name a system."
        raise InputError(f"cannot be auto, since {subject}. {advice}", ("space", "crs"))
    boxes = [warping.bounds_of(places)] * (not known)
    for source in known:
        with placed(*source.at):
            boxes.append(warping.on_earth(source.layout))
    smallest = min(boxes, key=lambda box: box.area)
    near = (smallest.west + smallest.east) / 2
    common = functools.reduce(
        Bounds.within, (warping.on_earth(s.layout, near) for s in known), smallest
    )
    box = common if common.area else smallest
    return (box.west + box.east) / 2, (box.south + box.north) / 2


def _common_bounds(sources: Sequence[RasterSource], crs: str) -> Bounds:
    """Found from the smallest, since a projection may tear a map of the world apart."""

    def area(source: RasterSource) -> float:
        with placed(*source.at):
            is_placed = source.layout.crs and any(
                warping.differ(s.layout.crs, crs) for s in sources
            )
            return (warping.on_earth(source.layout) if is_placed else source.layout.bounds()).area

    first, *others = sorted(sources, key=area)
    with placed(*first.at):
        common = first.layout.bounds(crs)
    if not common.area:
        raise InputError(f"has no room for {dotted(first.at)}. Choose another.", ("space", "crs"))
    for source in others:
        own, region = source.layout, CellLayout.covering(common, crs)
        with placed(*source.at):
            window = warping.window_under(own, region)
            within = common.within(own.part(window).bounds(crs)) if window else None
        if window and all(
            s.start > 0 and s.stop < n for s, n in zip(window, own.shape, strict=True)
        ):
            continue
        if not (within and within.area):
            raise apart(source, dotted(first.at), common, crs)
        common = common if own.is_global else within
    return common


def _cell_in(source: RasterSource, crs: str, common: Bounds | None) -> float:
    """The side of a square as large as its cells in the middle; rounded, if it is reprojected."""
    layout = source.layout
    a, b, _, d, e, _ = layout.transform
    if not warping.differ(layout.crs, crs):
        return source.place.cell or float(f"{math.sqrt(abs(a * e - b * d)):.3g}")
    with placed(*source.at):
        middle = layout.middle
        if common:
            middle = warping.moved(CellLayout.covering(common, crs).middle, crs, layout.crs)
        x, y = warping.moved(middle + np.array([[0, a, b], [0, d, e]]), layout.crs, crs)
    area = abs((x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0]))
    return float(f"{math.sqrt(area):.2g}") if area > 0 else math.inf


def _in_whole_cells(bounds: Bounds, dx: float, finest: CellLayout, crs: str) -> list[list[float]]:
    """Counted from the finest raster's first corner, or if that is reprojected from the origin."""
    origins = (0, 0) if warping.differ(finest.crs, crs) else finest.transform[2::3]
    return [
        [
            origin + dx * math.floor((low - origin) / dx + SLIVER),
            origin + dx * math.ceil((high - origin) / dx - SLIVER),
        ]
        for origin, low, high in zip(origins, bounds[:2], bounds[2:], strict=True)
    ]

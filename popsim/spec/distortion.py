"""Warnings that lengths on the maps are not lengths on the ground."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from popsim.errors import Notice
from popsim.formats.rasters.raster import REPROJECT
from popsim.formats.rasters.scale_factors import Places, scale_range
from popsim.space.grid import Grid

TOLERATED = 0.02  # national grids, and continental ones over most of their area, stay within this
SAMPLED_ROWS = 9  # the scale changes smoothly, over hundreds of kilometres
COARSEST_REGIONAL = 1.0  # degrees; coarser grids of longitude and latitude are global


def distortion_notices(
    grid: Grid, habitat: np.ndarray | None, say: Callable[[str], None]
) -> Iterator[Notice]:
    """For a grid that a raster has placed. What is less than a warning goes to `say`."""
    if not grid.crs:
        if _fits_degrees(grid):
            yield Notice(
                "maybe_degrees",
                f"The maps have no reference system, and their corner ({grid.corner[1]:g}, "
                f"{grid.corner[0]:g}) and cell size {grid.dx:g} fit longitude and latitude. They "
                f"were taken as a plane, which is wrong for a map in degrees. {REPROJECT} If it "
                'is planar, give it the system LOCAL_CS["plane"], in a .prj file or the GeoTIFF.',
            )
        return
    try:
        factors = scale_range(grid.crs, _sampled_places(grid, habitat))
    except ImportError:
        say("Whether this projection keeps lengths true is checked only with the gis extra.")
        return
    if factors and max(abs(factor - 1) for factor in factors) > TOLERATED:
        span = " to ".join(dict.fromkeys(f"{factor:.3g}" for factor in factors))
        yield Notice(
            "projection_scale",
            f"In the maps' projection, lengths in the habitat are {span} times those on the "
            "ground. Kernel sizes, speeds and areas are all in map units. Use a local projection "
            "such as UTM, for example with gdalwarp -t_srs.",
        )


def _fits_degrees(grid: Grid) -> bool:
    (south, west), cell = grid.corner, grid.dx
    north, east = south + grid.shape[0] * cell, west + grid.shape[1] * cell
    if max(-south, north) > 90 + cell or west < -180 - cell or east > 360 + cell:
        return False
    if abs(east - west - 360) <= 1.5 * cell and north - south > cell and south < -cell:
        return True
    # Plots and made-up landscapes have the origin at a corner or in the middle.
    origins = [*itertools.product((west, east), (south, north))]
    origins.append(((west + east) / 2, (south + north) / 2))
    return cell <= COARSEST_REGIONAL and all(max(abs(x), abs(y)) > cell for x, y in origins)


def _sampled_places(grid: Grid, habitat: np.ndarray | None) -> Places:
    """The first, middle and last habitat cell of some rows: a map's corners may be far at sea."""
    habitat = np.broadcast_to(True, grid.shape) if habitat is None else habitat
    rows = np.flatnonzero(habitat.any(axis=1))
    x, y = grid.centres("x"), grid.centres("y")
    places = []
    for row in rows[np.linspace(0, len(rows) - 1, SAMPLED_ROWS).round().astype(int)]:
        columns = np.flatnonzero(habitat[row])
        places += [(float(x[c]), float(y[row])) for c in columns[[0, len(columns) // 2, -1]]]
    return tuple(dict.fromkeys(places))

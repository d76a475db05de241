"""Counts moved to a grid in another reference system, with their total.

GDAL's own method for this drops cells along a projection's central meridian. Here each cell is cut
into small pieces, and each piece is shared among the cells that it overlaps where it lands.
"""

import math

import numpy as np

from popsim.formats.rasters.warping import CellLayout, moved, warp

FINEST = 5  # pieces across a cell of the target, at least
ANCHORS = 129  # along each side: the places that are moved exactly, with straight lines between
PIECES_AT_ONCE = 500_000


def reprojected_sums(values: np.ndarray, source: CellLayout, target: CellLayout) -> np.ndarray:
    """NaN is no data, on both sides."""
    from scipy.ndimage import map_coordinates

    places = moved(source.places(ANCHORS), source.crs, target.crs)
    anchors = target.indices(*places).reshape(2, ANCHORS, ANCHORS).swapaxes(1, 2)
    scale = (ANCHORS - 1) / np.c_[list(source.shape)]
    # A cell's height and width, in cells of the target.
    sides = [np.nanmedian(np.hypot(*np.diff(anchors, axis=1 + k))) * scale[k, 0] for k in (0, 1)]
    cuts = [math.ceil(FINEST * side) for side in sides]
    held, each = np.flatnonzero(np.nan_to_num(values)), math.prod(cuts)
    sums = np.zeros(math.prod(target.shape))
    for first in range(0, len(held) * each, PIECES_AT_ONCE):
        which, piece = np.divmod(
            np.arange(first, min(first + PIECES_AT_ONCE, len(held) * each)), each
        )
        amounts = values.take(held[which]) / each
        within = (np.array(np.divmod(piece, cuts[1])) + 0.5) / np.c_[cuts]
        middles = (np.divmod(held[which], source.shape[1]) + within) * scale
        landed = np.array([map_coordinates(along, middles, order=1) for along in anchors])
        known = np.isfinite(landed).all(axis=0)
        size = np.c_[np.divide(sides, cuts)]
        lows = landed[:, known] - size / 2
        cells = np.floor(lows).astype(int)
        beyond = np.maximum(lows + size - cells - 1, 0) / size
        for step in np.ndindex(2, 2):
            shares = np.where(np.c_[list(step)], beyond, 1 - beyond).prod(axis=0)
            own = cells + np.c_[list(step)]
            inside = ((own >= 0) & (own < np.c_[list(target.shape)])).all(axis=0)
            flat = np.ravel_multi_index(tuple(own[:, inside]), target.shape)
            np.add.at(sums, flat, (shares * amounts[known])[inside])
    sums = sums.reshape(target.shape)
    return np.where(np.isnan(warp(values, source, target, "mean")) & (sums == 0), np.nan, sums)

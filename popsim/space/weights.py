"""A radial kernel's integral over each cell of a line or plane. Lengths here are in cells."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from popsim.space.kernels import Radial
from popsim.space.quadrature import UNDERFLOW, integrate

TINY = float(np.finfo(float).tiny)
# Gauss-Legendre rules to try on a square, until two in a row agree this closely.
ORDERS, AGREEMENT = (2, 3, 4, 6, 10), 1e-11
# Cells that are worked on together: few enough for the processor's cache.
BATCH = 2**14


@dataclass(frozen=True)
class Profile:
    """A radial kernel on a grid: distances are in cells, and densities per cell."""

    kernel: Radial
    dx: float
    dimensions: int

    def __call__(self, r: np.ndarray) -> np.ndarray:
        logarithm = self.kernel.log_density(r * self.dx, self.dimensions)
        return np.exp(logarithm + self.dimensions * math.log(self.dx))

    def cuts(self) -> np.ndarray:
        return self.kernel.cuts() / self.dx

    def reach(self, level: float = TINY / 16) -> float:
        """A distance beyond which the density is below `level`; perhaps infinite."""
        if self.kernel.reach() < math.inf:
            return self.kernel.reach() / self.dx
        r = self.kernel.width() / self.dx * 2 ** np.arange(0, 100, 0.125)
        below = r[self(r) < level]
        return float(below[0]) if len(below) else math.inf


def cell_weights(profile: Profile, centres: Sequence[np.ndarray]) -> np.ndarray:
    """The share that lands in each cell, given the cells' distances along each axis.

    Cells at opposite distances are integrated once, so they are equal to the last bit.
    """
    reach = profile.reach()
    sides, lookups = [], []
    for along in centres:
        distances, lookup = np.unique(np.minimum(abs(along), reach + 1), return_inverse=True)
        # The cell that holds the origin is cut there. Its other part goes last.
        lower = np.append(np.maximum(distances - 0.5, 0), 0)
        sides.append((lower, np.append(distances + 0.5, max(0.5 - distances[0], 0))))
        lookups.append(lookup)

    if len(sides) == 1:
        lower, upper = sides[0]
        weights = integrate(lambda r, _: profile(r), lower, upper.clip(max=reach), profile.cuts())
    else:
        (south, north), (west, east) = sides
        weights = np.zeros((len(south), len(west)))
        for rows in np.array_split(np.arange(len(south)), weights.size // BATCH + 1):
            edges = np.broadcast_arrays(west, east, south[rows, None], north[rows, None])
            boxes = np.reshape(edges, (4, -1))
            weights[rows] = _rectangles(profile, boxes, reach).reshape(len(rows), len(west))

    for axis, lookup in enumerate(lookups):
        along = weights.swapaxes(0, axis)
        along[0] += along[-1]
        weights = weights.take(lookup, axis)
    weights[weights < TINY] = 0
    return weights


def _rectangles(profile: Profile, boxes: np.ndarray, reach: float) -> np.ndarray:
    """Integrals over boxes in the first quadrant, whose rows are west, east, south and north."""
    west, east, south, north = boxes
    nearest, farthest = np.sqrt(west**2 + south**2), np.sqrt(east**2 + north**2)
    knots = np.array(profile.kernel.knots()) / profile.dx
    smooth = np.searchsorted(knots, nearest) == np.searchsorted(knots, farthest)
    pending = (nearest < reach) & (east > west) & (north > south)
    weights = np.zeros(len(west))

    trying = np.flatnonzero(pending & smooth & (nearest > 2))
    for order in ORDERS:
        if not len(trying):
            break
        values = _by_gauss(profile, boxes[:, trying], order)
        settled = abs(values - weights[trying]) < AGREEMENT * values
        # A steep kernel can underflow at every node, and yet not at the nearest corner.
        faint = np.flatnonzero(values < UNDERFLOW)
        settled[faint] = profile(nearest[trying[faint]]) < UNDERFLOW
        weights[trying] = values
        pending[trying[settled]] = False
        trying = trying[~settled]
    if pending.any():
        weights[pending] = _by_arcs(profile, boxes[:, pending], reach)
    return weights


def _by_gauss(profile: Profile, boxes: np.ndarray, order: int) -> np.ndarray:
    west, east, south, north = boxes
    nodes, shares = RULES[order]
    across = (west + (east - west) * nodes[:, None]) ** 2
    total = np.zeros(len(west))
    for node, share in zip(nodes, shares, strict=True):
        r = np.sqrt(across + (south + (north - south) * node) ** 2)
        total += np.einsum("n,np->p", share * shares, profile(r))
    return total * (east - west) * (north - south)


def _by_arcs(profile: Profile, boxes: np.ndarray, reach: float) -> np.ndarray:
    """The integral over r of the density times the length of that circle's arc within the box.

    Cusps, rims and bends all lie at fixed r, so here they are only the ends of intervals.
    """
    west, east, south, north = boxes
    corners = np.sort([np.hypot(x, y) for x in (west, east) for y in (south, north)], axis=0)
    corners = corners.clip(max=reach)

    def integrand(r: np.ndarray, interval: np.ndarray) -> np.ndarray:
        sides = boxes[:, None, interval % len(west)]
        chords = np.sqrt(np.maximum((r - sides) * (r + sides), 0))
        first = np.maximum(np.arctan2(chords[1], sides[1]), np.arctan2(sides[2], chords[2]))
        last = np.minimum(np.arctan2(chords[0], sides[0]), np.arctan2(sides[3], chords[3]))
        return profile(r) * r * np.maximum(last - first, 0)

    pieces = integrate(integrand, corners[:-1].ravel(), corners[1:].ravel(), profile.cuts())
    return pieces.reshape(3, -1).sum(axis=0)


def _gauss_legendre(order: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, shares = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, shares / 2


RULES = {order: _gauss_legendre(order) for order in ORDERS}

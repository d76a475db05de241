"""A radial kernel's integral over each cell of a line or plane. Lengths here are in cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from popsim.errors import InputError
from popsim.space.kernels import Radial
from popsim.space.quadrature import UNDERFLOW, gauss_legendre, integrate

SMALLEST_NORMAL = float(np.finfo(float).tiny)  # compiled code takes smaller numbers as 0
# Orders of Gauss-Legendre rules for a square: one to check with, one to keep, and the change in
# log density across the square up to which that one is exact to 1e-12.
RULES = ((2, 3, 0.1), (3, 4, 0.4), (4, 6, 2), (8, 10, 8))
# How closely the check has to agree. It catches bends that the change alone does not show.
AGREEMENT = 1e-9
# Cells that are worked on together: few enough for the processor's cache.
BATCH = 2**14


@dataclass(frozen=True)
class Profile:
    """A radial kernel on a grid: distances are in cells, and densities per cell."""

    kernel: Radial
    dx: float
    dimensions: int

    def __call__(self, r: np.ndarray) -> np.ndarray:
        return np.exp(self.log(r))

    def log(self, r: np.ndarray) -> np.ndarray:
        cell = self.dimensions * math.log(self.dx)
        return self.kernel.log_density(r * self.dx, self.dimensions) + cell

    def cuts(self) -> np.ndarray:
        return self.kernel.cuts() / self.dx

    def reach(self, level: float = SMALLEST_NORMAL / 16) -> float:
        """A distance beyond which the density is below `level`; perhaps infinite."""
        if self.kernel.reach() < math.inf:
            return self.kernel.reach() / self.dx
        r = self.kernel.width() / self.dx * 2 ** np.arange(0, 100, 0.125)
        r = r[r >= max(self.kernel.knots(), default=0) / self.dx]
        return first_of_last(r, self(r) < level)


def first_of_last(distances: np.ndarray, are_negligible: np.ndarray) -> float:
    """The distance from which on all are negligible; perhaps infinite."""
    first = np.flatnonzero(~are_negligible).max(initial=-1) + 1
    return float(distances[first]) if first < len(distances) else math.inf


def cell_weights(profile: Profile, centres: Sequence[np.ndarray]) -> np.ndarray:
    """The share that lands in each cell, given the cells' distances along each axis."""
    weights, lookups = distinct_weights(profile, centres)
    return weights[np.ix_(*lookups)]


def distinct_weights(
    profile: Profile, centres: Sequence[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """A table of weights, and each centre's index in it. Index -1 has no weight.

    Cells that mirror each other share an entry, so they are equal to the last bit.
    """
    reach = profile.reach()
    sides, lookups = [], []
    for along in centres:
        distances, lookup = np.unique(np.minimum(abs(along), reach + 1), return_inverse=True)
        # The cell that holds the origin is cut there. Its other part goes last.
        lower = np.append(np.maximum(distances - 0.5, 0), 0)
        sides.append(np.array([lower, np.append(distances + 0.5, max(0.5 - distances[0], 0))]))
        lookups.append(lookup)
    weights = _line(profile, sides[0], reach) if len(sides) == 1 else _plane(profile, sides, reach)
    for axis in range(len(sides)):
        along = weights.swapaxes(0, axis)
        along[0] += along[-1]
        along[-1] = 0
    if not np.isfinite(weights).all():
        raise out_of_range(profile)
    weights[weights < SMALLEST_NORMAL] = 0
    return weights, lookups


def out_of_range(profile: Profile) -> InputError:
    return InputError(
        f"has a kernel that is too narrow or too wide to integrate over cells of {profile.dx:g}. "
        "Check its numbers, and that they are in the units of dx."
    )


def _line(profile: Profile, ends: np.ndarray, reach: float) -> np.ndarray:
    batches = np.array_split(ends.clip(max=reach), 8 * ends.size // BATCH + 1, axis=1)
    cuts = profile.cuts()
    return np.concatenate(
        [integrate(lambda r, _: profile(r), lower, upper, cuts) for lower, upper in batches]
    )


def _plane(profile: Profile, sides: list[np.ndarray], reach: float) -> np.ndarray:
    (south, north), (west, east) = sides
    square = np.array_equal(sides[0], sides[1])
    weights = np.zeros((len(south), len(west)))
    step = BATCH // len(west) + 1
    for top in range(0, len(south), step):
        rows, columns = slice(top, top + step), slice(top if square else 0, None)
        edges = np.broadcast_arrays(
            west[columns], east[columns], south[rows, None], north[rows, None]
        )
        found = _rectangles(profile, np.reshape(edges, (4, -1)), reach)
        weights[rows, columns] = found.reshape(edges[0].shape)
    return np.where(np.tri(len(west), dtype=bool), weights.T, weights) if square else weights


def _rectangles(profile: Profile, boxes: np.ndarray, reach: float) -> np.ndarray:
    """Integrals over boxes in the first quadrant, whose rows are west, east, south and north."""
    west, east, south, north = boxes
    nearest, farthest = np.sqrt(west**2 + south**2), np.sqrt(east**2 + north**2)
    knots = np.array(profile.kernel.knots()) / profile.dx
    smooth = np.searchsorted(knots, nearest) == np.searchsorted(knots, farthest)
    pending = (nearest < reach) & (east > west) & (north > south)
    weights = np.zeros(len(west))

    with np.errstate(divide="ignore", invalid="ignore"):
        # Near the origin, distance itself bends sharply.
        change = abs(profile.log(nearest) - profile.log(farthest)) + 8 / nearest
    for check, order, limit in RULES:
        trying = np.flatnonzero(pending & smooth & (change < limit))
        if len(trying):
            rough, values = (_by_gauss(profile, boxes[:, trying], n) for n in (check, order))
            weights[trying] = values
            pending[trying] = abs(values - rough) > AGREEMENT * values + UNDERFLOW
    if pending.any():
        weights[pending] = _by_arcs(profile, boxes[:, pending], reach)
    return weights


def _by_gauss(profile: Profile, boxes: np.ndarray, order: int) -> np.ndarray:
    west, east, south, north = boxes
    nodes, shares = gauss_legendre(order)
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

"""An elliptical kernel's integral over each cell. Lengths here are in cells.

Squeezing the plane makes the kernel round again, and each cell a parallelogram.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from popsim.space.quadrature import UNDERFLOW, gauss_legendre, integrate
from popsim.space.weights import AGREEMENT, BATCH, RULES, SMALLEST_NORMAL, Profile, out_of_range

STEEP_RULES = ((16, 20, 40), (32, 40, 250))  # still quicker than arcs, far out in a thin tail
CORNERS = np.array([[-0.5, -0.5], [-0.5, 0.5], [0.5, 0.5], [0.5, -0.5]])  # (y, x), in turn


@dataclass(frozen=True)
class Stretch:
    """Distances are `aspect` times as long at this `angle`: in degrees, from columns to rows."""

    aspect: float
    angle: float

    @property
    def longest(self) -> float:
        return max(self.aspect, 1)

    @property
    def squeeze(self) -> np.ndarray:
        """The matrix that takes (y, x) to where the round kernel has it."""
        cosine, sine = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
        return np.array([[cosine, -sine], [sine / self.aspect, cosine / self.aspect]])

    def distance(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """In the round kernel."""
        (a, b), (c, d) = self.squeeze
        return np.sqrt((a * y + b * x) ** 2 + (c * y + d * x) ** 2)


def ellipse_weights(
    profile: Profile, stretch: Stretch, centres: Sequence[np.ndarray]
) -> np.ndarray:
    """The share that lands in each cell, given the cells' displacements along each axis."""
    rows, columns = centres
    weights, reach = np.zeros((len(rows), len(columns))), profile.reach()
    step = BATCH // len(columns) + 1
    for top in range(0, len(rows), step):
        y, x = np.broadcast_arrays(rows[top : top + step, None], columns)
        found = _cells(profile, stretch, y.ravel(), x.ravel(), reach)
        weights[top : top + step] = found.reshape(y.shape)
    if not np.isfinite(weights).all():
        raise out_of_range(profile)
    return np.where(weights < SMALLEST_NORMAL, 0, weights)


def _cells(
    profile: Profile, stretch: Stretch, y: np.ndarray, x: np.ndarray, reach: float
) -> np.ndarray:
    middle, radius = stretch.distance(y, x), stretch.distance(*CORNERS.T).max()
    nearest, farthest = np.maximum(middle - radius, 0), middle + radius
    knots = np.array(profile.kernel.knots()) / profile.dx
    smooth = np.searchsorted(knots, nearest) == np.searchsorted(knots, farthest)
    pending, weights = nearest < reach, np.zeros(len(y))
    change = abs(profile.log(nearest) - profile.log(farthest)) + 8 * radius / nearest
    for check, order, limit in (*RULES, *STEEP_RULES):
        if len(trying := np.flatnonzero(pending & smooth & (change < limit))):
            cells = profile, stretch, y[trying], x[trying]
            rough, weights[trying] = _by_gauss(*cells, check), _by_gauss(*cells, order)
            pending[trying] = abs(weights[trying] - rough) > AGREEMENT * weights[trying] + UNDERFLOW
    left = np.flatnonzero(pending)
    for some in np.array_split(left, 64 * len(left) // BATCH + 1):
        weights[some] = _by_arcs(profile, stretch, y[some], x[some], reach)
    return weights


def _by_gauss(
    profile: Profile, stretch: Stretch, y: np.ndarray, x: np.ndarray, order: int
) -> np.ndarray:
    nodes, shares = gauss_legendre(order)
    total = np.zeros(len(y))
    for node, share in zip(nodes - 0.5, shares, strict=True):
        r = stretch.distance(y + node, x + nodes[:, None] - 0.5)
        total += np.einsum("n,np->p", share * shares, profile(r))
    return total / stretch.aspect


def _by_arcs(
    profile: Profile, stretch: Stretch, y: np.ndarray, x: np.ndarray, reach: float
) -> np.ndarray:
    """The integral over r of the density times the length of that circle's arc within the cell."""
    # A cell is where four inequalities hold: r cos(angle - direction) <= offset.
    normals = np.linalg.inv(stretch.squeeze)
    lengths = np.tile(np.hypot(*normals.T), 2)[:, None]
    directions = np.append(own := np.arctan2(*normals.T), own + np.pi)[:, None, None]
    offsets = (0.5 + np.array([y, x, -y, -x])) / lengths
    corners = stretch.distance(y + CORNERS[:, :1], x + CORNERS[:, 1:])
    # The arc's length bends where the circle meets a corner or touches a side.
    ends = np.sort([np.zeros(len(y)), *corners, *abs(offsets)], axis=0)
    ends = np.minimum(ends, np.minimum(corners.max(axis=0), reach))

    def integrand(r: np.ndarray, interval: np.ndarray) -> np.ndarray:
        own = offsets[:, None, interval % len(y)]
        half = np.arctan2(np.sqrt(np.maximum((r - own) * (r + own), 0)), own)
        arc = _uncovered(directions - half, 2 * half)
        return np.where(arc > 0, profile(r) * r * arc, 0)

    lower, upper = ends[:-1].ravel(), ends[1:].ravel()
    # Round-off in the angles is no reason to halve a piece that hardly meets the cell.
    pieces = integrate(integrand, lower, upper, profile.cuts(), tolerance=1e-10)
    return pieces.reshape(len(ends) - 1, -1).sum(axis=0)


def _uncovered(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The angle that some arcs leave free. Each gap runs from an arc's end to the next start."""
    total = np.zeros(starts.shape[1:])
    for index, end in enumerate(starts + lengths):
        ahead = (np.delete(starts, index, 0) - end) % (2 * np.pi)
        others = np.delete(lengths, index, 0)
        is_covered = (ahead + others > 2 * np.pi).any(axis=0)
        gap = np.minimum(ahead.min(axis=0), 2 * np.pi - lengths[index])
        total += np.where(is_covered, 0, gap)
    return total

"""What the shape of a maximum says: standard errors, and which unknowns cannot be told apart."""

from dataclasses import dataclass

import numpy as np

from popsim.fitting.climbing import Peak, covariance
from popsim.fitting.likelihood import Surface

# Of the information's eigenvalues, on a diagonal of 1: a correlation that is 1 to seven figures.
RIDGE = 1e-7
TRANSPORT_RIDGE = 1e-5  # where slopes are known less well
LEAST_PART = 1e-2  # that an unknown must have in a ridge's direction
IDLE = 1e-8  # in log-likelihood, that an unknown's whole range would be worth at the present slope
NEAR = 1e-3  # standard errors from a bound, within which an estimate is on it
LINE_POINTS, JUMP = 33, 0.01  # the second in log-likelihood
PROBE = 0.01  # standard errors over which the change of the slopes is taken


@dataclass(frozen=True)
class Curvature:
    """Each array has an entry for each unknown."""

    covariance: np.ndarray  # of the coordinates
    on_bound: np.ndarray
    idle: np.ndarray  # without any slope
    jumpy: np.ndarray  # idle, and yet with an effect further off
    ridges: list[list[int]]  # each a set of unknowns that can make up for each other

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    @property
    def undetermined(self) -> np.ndarray:
        return self.idle | np.isin(np.arange(len(self.idle)), [i for r in self.ridges for i in r])


def curvature_at(surface: Surface, peak: Peak) -> Curvature:
    point, widths, information = peak.point, surface.widths, peak.terrain.information
    idle, jumpy = idle_at(surface, peak), np.zeros(len(point), bool)
    for index in np.flatnonzero(np.diag(information) == 0).tolist():
        heights = surface.heights(along_line(point, index, 0, widths[index]))
        jumpy[index] = (peak.height - heights[np.isfinite(heights)] > JUMP).any()
    near = NEAR / np.sqrt(np.diag(information).clip(1e4))
    on_bound = (np.minimum(point, widths - point) < near) & ~idle
    spread, ridges = covariance(information, widths), _ridges(surface, information, idle)
    free = np.flatnonzero(~on_bound & ~idle)
    if len(free) and not ridges and (own := _observed(surface, peak, free)) is not None:
        spread[free], spread[:, free] = 0, 0
        spread[np.ix_(free, free)] = own
    return Curvature(spread, on_bound, idle, jumpy, ridges)


def idle_at(surface: Surface, peak: Peak) -> np.ndarray:
    return np.diag(peak.terrain.information) * surface.widths**2 < IDLE


def along_line(point: np.ndarray, index: int, low: float, high: float) -> np.ndarray:
    """The point, with one coordinate moved evenly over a stretch."""
    points = np.tile(point, (LINE_POINTS, 1))
    points[:, index] = np.linspace(low, high, LINE_POINTS)
    return points


def _observed(surface: Surface, peak: Peak, free: np.ndarray) -> np.ndarray | None:
    """The inverse of the observed information, if that is positive. Fisher's is only its mean."""
    expected = peak.terrain.information[np.ix_(free, free)]
    axes = np.linalg.cholesky(covariance(expected, surface.widths[free]))
    bends = np.array([_bend(surface, peak.point, free, axis) for axis in axes.T]) @ axes
    bends = (bends + bends.T) / 2
    is_positive = np.isfinite(bends).all() and np.linalg.eigvalsh(bends)[0] > 1e-3
    return axes @ np.linalg.inv(bends) @ axes.T if is_positive else None


def _bend(surface: Surface, point: np.ndarray, free: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """How fast the slopes fall along a direction that is one standard error long."""
    room = np.minimum(point, surface.widths - point)[free] / np.maximum(np.abs(axis), 1e-300)
    move, share = np.zeros(len(point)), min(max(PROBE, 100 * surface.step), room.min())
    move[free] = share * axis
    ahead, behind = (surface.terrain(point + sign * move, free) for sign in (1, -1))
    is_possible = np.isfinite(ahead.height + behind.height)
    return (
        (behind.slopes - ahead.slopes) / (2 * share) if is_possible else np.full(len(free), np.nan)
    )


def _ridges(surface: Surface, information: np.ndarray, idle: np.ndarray) -> list[list[int]]:
    active = np.flatnonzero(~idle)
    sizes = np.sqrt(np.diag(information)[active])
    strengths, directions = np.linalg.eigh(
        information[np.ix_(active, active)] / np.outer(sizes, sizes)
    )
    weakest = TRANSPORT_RIDGE if surface.problem.experiment.transports else RIDGE
    flat = directions[:, strengths < weakest]
    linked, groups = np.abs(flat @ flat.T) > LEAST_PART**2, list[set[int]]()
    for row in (set(active[row].tolist()) for row in linked if row.sum() > 1):
        groups = [g for g in groups if not g & row] + [row.union(*(g for g in groups if g & row))]
    return sorted(map(sorted, groups))

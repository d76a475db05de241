"""From one start to a maximum, by Fisher scoring inside SciPy's trust region.

Scoring needs first derivatives only, and takes a few steps where a quasi-Newton method takes a
hundred. If the model is far from the data it converges slowly, and BFGS finishes the climb.
Both are free of bounds: a coordinate is the squared sine of an angle, as in MINUIT.
"""

import contextlib
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from popsim.fitting.likelihood import Surface, Terrain

TOLERANCE = 1e-9  # of log-likelihood that is still to be gained
SETTLED = 1e-3  # the same, where a climb ends because its steps no longer gain
SCORING_STEPS, BFGS_STEPS = 60, 150
MOST_IDLE, IDLE_IF_SETTLED = 20, 3  # points in a row that are no higher
LEAST_GAIN = 1e-11  # relative to the height, which is known no better


class Peak(NamedTuple):
    point: np.ndarray
    terrain: Terrain
    left: float  # the height that is still to be gained, by the terrain's own account

    @property
    def height(self) -> float:
        return self.terrain.height

    @property
    def is_settled(self) -> bool:
        return self.left < SETTLED


class _Arrived(Exception):
    """The climb has converged, or gains no more."""


def climb(
    surface: Surface,
    start: np.ndarray,
    fixed: int = -1,
    tolerance: float = TOLERANCE,
    steps: int = SCORING_STEPS,
) -> Peak:
    """The coordinate `fixed` stays as it is. With fewer `steps` than usual, it is a rough climb."""
    ascent = _Ascent(surface, start, np.flatnonzero(np.arange(len(start)) != fixed), tolerance)
    with contextlib.suppress(_Arrived), warnings.catch_warnings(action="ignore"):
        radii = {"initial_trust_radius": 0.5, "max_trust_radius": 2.0}
        options: dict[str, Any] = {"maxiter": steps, "gtol": 0, **radii}
        first = ascent.angles(start)
        ascent.depth(first)
        with contextlib.suppress(np.linalg.LinAlgError, ValueError):
            minimize(
                ascent.depth,
                first,
                method="trust-exact",
                jac=ascent.slopes,
                hess=ascent.bends,
                options=options,
            )
        if steps == SCORING_STEPS:
            ascent.finish_by_bfgs()
    return ascent.best


def covariance(information: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Its inverse; but where the data say nothing, the ranges still do."""
    bounded = information + np.diag(1 / widths**2)
    sizes = np.sqrt(np.abs(np.diag(bounded)))
    strengths, directions = np.linalg.eigh(bounded / np.outer(sizes, sizes))
    return (
        (directions / np.maximum(np.abs(strengths), 1e-13)) @ directions.T / np.outer(sizes, sizes)
    )


class _Ascent:
    """The surface upside down, as a function of the angles of the free coordinates."""

    best: Peak

    def __init__(
        self, surface: Surface, start: np.ndarray, free: np.ndarray, tolerance: float
    ) -> None:
        self.surface, self.start, self.free, self.tolerance = surface, start, free, tolerance
        self.widths, self.idle = surface.widths[free], 0
        self.seen: dict[bytes, Terrain] = {}

    def angles(self, point: np.ndarray) -> np.ndarray:
        """Scaled so that in the middle of its range a coordinate changes as fast as its angle."""
        return self.widths * np.arcsin(
            np.sqrt((point[self.free] / self.widths).clip(1e-14, 1 - 1e-14))
        )

    def depth(self, angles: np.ndarray) -> float:
        return -self._terrain(angles).height

    def slopes(self, angles: np.ndarray) -> np.ndarray:
        return -self._terrain(angles).slopes * np.sin(2 * angles / self.widths)

    def bends(self, angles: np.ndarray) -> np.ndarray:
        terrain, turn = self._terrain(angles), 2 * angles / self.widths
        bends = terrain.information * np.outer(np.sin(turn), np.sin(turn))
        of_sine = -terrain.slopes * np.cos(turn) * 2 / self.widths
        return bends + np.diag(of_sine + 1e-12 * np.diag(bends) + 1e-10)

    def finish_by_bfgs(self) -> None:
        """In directions along which the curvature is about 1, which is what BFGS first assumes."""
        first, self.idle = self.angles(self.best.point), 0
        strengths, directions = np.linalg.eigh(covariance(self.bends(first), self.widths))
        axes = directions * np.sqrt(np.abs(strengths))

        def along(steps: np.ndarray) -> tuple[float, np.ndarray]:
            return self.depth(angles := first + axes @ steps), self.slopes(angles) @ axes

        minimize(
            along,
            np.zeros(len(first)),
            method="BFGS",
            jac=True,
            options={"maxiter": BFGS_STEPS, "gtol": 1e-6},
        )

    def _terrain(self, angles: np.ndarray) -> Terrain:
        if (key := angles.tobytes()) in self.seen:
            return self.seen[key]
        if not np.isfinite(angles).all():
            raise _Arrived
        point = self.start.copy()
        point[self.free] = self.widths * np.sin(angles / self.widths) ** 2
        terrain = self.seen[key] = self.surface.terrain(point, self.free)
        is_first = len(self.seen) == 1
        gain = np.inf if is_first else terrain.height - self.best.height
        if gain > 0:
            self.best = Peak(point, terrain, self._left(point[self.free], terrain))
        least_gain = max(LEAST_GAIN * abs(self.best.height), self.tolerance / 100)
        self.idle = 0 if is_first or gain > least_gain else self.idle + 1
        is_stuck = self.idle >= (IDLE_IF_SETTLED if self.best.is_settled else MOST_IDLE)
        if self.best.left < self.tolerance or is_stuck or self.best.height == -np.inf:
            raise _Arrived
        return terrain

    def _left(self, point: np.ndarray, terrain: Terrain) -> float:
        """Newton's decrement, apart from the coordinates that press against a bound."""
        slopes = terrain.slopes
        to_bound = np.abs(slopes) * np.where(slopes > 0, self.widths - point, point)
        if not (loose := to_bound > max(self.tolerance, SETTLED / 1000)).any():
            return float(to_bound.sum())
        spread = covariance(terrain.information[np.ix_(loose, loose)], self.widths[loose])
        return float(to_bound[~loose].sum() + slopes[loose] @ spread @ slopes[loose] / 2)

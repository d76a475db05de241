"""Equilibria and cycles of a local system, as curves to follow.

All steps of a cycle are unknowns together (multiple shooting), so a delay just reads an earlier
step, and an equilibrium is a cycle of period 1. Densities are held as logarithms and their
equations are per head, so a curve cannot cross onto one on which a species is absent.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from popsim.dynamics.continuation.arclength import End, ParameterAxis
from popsim.dynamics.magnitudes import UNLINKED
from popsim.dynamics.newton import Stopping, newton
from popsim.dynamics.spectrum import eigenvalues
from popsim.dynamics.system import LocalSystem

STOPPING = Stopping(iterations=12, tolerance=1e-8, noise=1e-6)
STALLED = 1e-6  # of an axis, while a density changes by a factor of e
BIRTH = 1e-3  # the amplitude at which a new cycle is picked up


@dataclass(frozen=True)
class Birth:
    """New cycles at a bifurcation: a guess at a small one, and the direction in which they grow."""

    cycles: Orbits
    guess: np.ndarray
    direction: np.ndarray


@dataclass(frozen=True, eq=False)
class Orbits:
    system: LocalSystem
    axis: ParameterAxis
    present: np.ndarray  # the indices of the variables that are not held at zero
    period: int = 1

    @property
    def is_map(self) -> bool:
        return self.system.is_map

    def point(self, orbit: np.ndarray, place: float) -> np.ndarray:
        x = orbit[..., self.present]
        with np.errstate(all="ignore"):
            y = np.where(self._signed, np.arcsinh(x / self._unit), np.log(x))
        return np.append(y / self._stretch, place)

    def states(self, points: np.ndarray) -> np.ndarray:
        y = points[:, :-1].reshape(len(points), self.period, len(self.present)) * self._stretch
        states = np.zeros((len(points), self.period, len(self.system.variables)))
        x = np.exp(y)
        if self._signed.any():
            x = np.where(self._signed, self._unit * np.sinh(y) * (np.abs(y) > 1e-14), x)
        states[..., self.present] = x
        return states

    def correct(self, guesses: np.ndarray, normals: np.ndarray) -> np.ndarray:
        def improve(points: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            residual, matrix = self._linearise(points, normals[rows])
            step = _solve(matrix, residual)
            return points - step, np.abs(step).max(axis=1)

        points, converged = newton(guesses, improve, STOPPING)
        return np.where(converged[:, None], points, np.nan)

    def tangent(self, point: np.ndarray, along: np.ndarray) -> tuple[np.ndarray, float]:
        _, matrix = self._linearise(point[None], along[None])
        [tangent] = _solve(matrix, np.eye(len(point))[-1:])
        return tangent / np.linalg.norm(tangent), float(np.linalg.slogdet(matrix[0])[0])

    def ending(self, path: list[np.ndarray], point: np.ndarray) -> End | None:
        [orbit] = self.states(point[None])
        if not self.system.allows(orbit, self.axis.value(point[-1])).all():
            return "invalid"
        if len(self.present) < len(self.system.variables):
            result = self.system(orbit, self.axis.value(point[-1]))
            if np.delete(result, self.present, axis=-1).any():
                return "lost"
        if self.period > 1:
            before, after = self._halves(path[-1]), self._halves(point)
            if before @ after <= 0 or after @ after < (BIRTH / 3) ** 2:
                return "merged" if before @ before < (10 * BIRTH) ** 2 else "invalid"
        # A density on its way to zero or infinity, at a value that it approaches but never passes.
        for earlier in reversed(path):
            if abs(earlier[-1] - point[-1]) > 20 * STALLED:
                break
            if np.abs(earlier - point).max() * self._stretch > 3:
                return "merged"
        return None

    def spectra(self, points: np.ndarray) -> np.ndarray:
        if self.system.has_delays:
            return self.system.spectrum(*self._delayed(points))
        return eigenvalues(self._monodromy(points), self.is_map)

    def swing(self, point: np.ndarray) -> float:
        """How far a cycle is from being one of half its period."""
        return float(np.linalg.norm(self._halves(point)))

    def is_feasible(self, point: np.ndarray, eigenvalue: complex) -> bool:
        """Whether what is born at a bifurcation can keep the absent variables at or above zero."""
        absent = self._mode(point, eigenvalue)[self._absent]
        absent = absent[np.abs(absent) > 1e-12]
        steady = abs(eigenvalue - self.is_map) < 1e-4 and not eigenvalue.imag
        return not len(absent) or (steady and bool((absent.real * absent[0].real > 0).all()))

    def doubled(self, flip: np.ndarray) -> Birth | None:
        """The cycles born at a flip. None if they would take an absent variable below zero."""
        if not self.is_feasible(flip, -1):
            return None
        cycles = replace(self, period=2 * self.period)
        birth = cycles.point(np.tile(self.states(flip[None])[0], (2, 1)), flip[-1])
        matrix = cycles._linearise(birth[None], birth[None])[1][0, :-1, :-1]
        half = len(matrix) // 2
        swing = np.linalg.svd(matrix[:half, :half] - matrix[:half, half:]).Vh[-1]
        direction = np.concatenate([swing, -swing, [0]]) / math.sqrt(2)
        return Birth(cycles, birth + BIRTH * direction, direction)

    def invaded(self, meeting: np.ndarray) -> Birth | None:
        """The cycles born where absent variables begin to grow on this one, if any do."""
        mode, n = self._mode(meeting, 1).real * self._absent, len(self.system.variables)
        if np.abs(mode).max() < 1e-12 or not self.is_feasible(meeting, 1):
            return None
        steps = self._steps(meeting[None])[0]
        modes = itertools.accumulate(steps, lambda v, step: step @ v * self._absent, initial=mode)
        trace = np.abs(list(modes))[1:, :n]
        trace /= (trace / self.system.typical).max()
        arriving = np.min(trace, axis=0) > UNLINKED
        cycles = replace(self, present=np.union1d(self.present, np.flatnonzero(arriving)))
        direction = np.append(np.tile(arriving[cycles.present], self.period), 0)
        direction = direction / np.linalg.norm(direction)
        # The newcomer's scale is unknown, so take the largest trace that hardly moves the point.
        for size in np.geomspace(BIRTH, 1e-12, 10):
            guess = cycles.point(self.states(meeting[None])[0] + size * trace, meeting[-1])
            if abs(cycles.correct(guess[None], direction[None])[0, -1] - meeting[-1]) < 1e-4:
                break
        return Birth(cycles, guess, direction)

    def _mode(self, point: np.ndarray, eigenvalue: complex) -> np.ndarray:
        [matrix] = self._monodromy(point[None])
        if self.system.has_delays:
            [slopes], [delays] = self._delayed(point[None])
            matrix = self.system.companion(slopes * np.exp(-eigenvalue * delays))
        values, vectors = np.linalg.eig(np.nan_to_num(matrix))
        return vectors[:, np.argmin(np.abs(values - eigenvalue))]

    @cached_property
    def _absent(self) -> np.ndarray:
        """Which axes of the companion matrix belong to variables that are held at zero."""
        return np.array([variable not in self.present for variable, _ in self.system.memory])

    @cached_property
    def _signed(self) -> np.ndarray:
        return self.system.signed[self.present]

    @cached_property
    def _unit(self) -> np.ndarray:
        return 0.1 * self.system.typical[self.present]

    @cached_property
    def _stretch(self) -> float:
        """Makes a distance the root mean square over the steps of a cycle."""
        return math.sqrt(self.period)

    @cached_property
    def _sources(self) -> np.ndarray:
        """(step, leaf): the step of the cycle that each leaf reads, on the way to each step."""
        return (np.arange(self.period)[:, None] - 1 - self.system.reads.steps_back) % self.period

    @cached_property
    def _wiring(self) -> np.ndarray:
        """(step, leaf, unknown): 1 where the leaf reads that unknown."""
        same_step = self._sources[..., None] == np.arange(self.period)
        same_variable = self.system.reads.variables[:, None] == self.present
        wiring = same_step[..., None] & same_variable[:, None, :]
        return wiring.reshape(*self._sources.shape, -1).astype(float)

    def _leaves(self, states: np.ndarray) -> np.ndarray:
        return states[:, self._sources, self.system.reads.variables]

    def _linearise(self, points: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residual and its Jacobian, each with a last row that keeps a step on its plane."""
        members, count, places = len(points), points.shape[1] - 1, points[:, -1:]
        residual, matrix = np.zeros((members, count + 1)), np.empty((members, count + 1, count + 1))
        matrix[:, -1] = normals
        if not count:
            return residual, matrix
        states = self.states(points)
        result, slopes = self.system.linearise(self._leaves(states), self.axis.value(places))
        x, slopes = states[..., self.present], slopes[:, :, self.present]
        size = np.where(self._signed, np.hypot(x, self._unit), x)
        change = (result[..., self.present] - self.is_map * x) / size
        own = (self.is_map + change * ~self._signed).reshape(members, count)
        size = size.reshape(members, count)
        # The slope in an absent variable may be infinite, and is not needed.
        reading = np.where(self._wiring.sum(axis=-1)[:, None], slopes[..., :-1], 0) @ self._wiring
        block = reading.reshape(members, count, count) * (size[:, None, :] / size[:, :, None])
        block[:, np.arange(count), np.arange(count)] -= own
        matrix[:, :-1, :-1] = block * self._stretch
        along_axis = slopes[..., -1].reshape(members, count) * self.axis.slope(places)
        matrix[:, :-1, -1] = along_axis / size
        residual[:, :-1] = change.reshape(members, count)
        return residual, matrix

    def _steps(self, points: np.ndarray) -> np.ndarray:
        """The Jacobian of each step of each cycle."""
        leaves, values = self._leaves(self.states(points)), self.axis.value(points[:, -1:])
        return self.system.companion(self.system.slopes(leaves, values))

    def _delayed(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In continuous time: the slopes and the delays at each equilibrium."""
        leaves, values = self.system.held(self.states(points)[:, 0]), self.axis.value(points[:, -1])
        delays = np.broadcast_to(self.system.delays(values), leaves.shape)
        return self.system.slopes(leaves, values), delays

    def _monodromy(self, points: np.ndarray) -> np.ndarray:
        return reduce(lambda total, step: step @ total, self._steps(points).swapaxes(0, 1))

    def _halves(self, point: np.ndarray) -> np.ndarray:
        """How a cycle's second half differs from its first. It reverses where the cycle halves."""
        first, second = point[:-1].reshape(2, -1)
        return first - second


def _solve(matrices: np.ndarray, targets: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(matrices, targets[..., None])[..., 0]
    except np.linalg.LinAlgError:
        if len(matrices) > 1:
            return np.vstack(
                [_solve(m[None], t[None]) for m, t in zip(matrices, targets, strict=True)]
            )
        return np.where(targets.any(), np.nan, targets)

"""Equilibria of the spatial system, as a curve to follow by Newton-Krylov steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from popsim.dynamics.continuation.arclength import SPAN, End, ParameterAxis
from popsim.dynamics.delays import FEWEST_NODES, chebyshev, past_weights
from popsim.dynamics.magnitudes import SAME_POINT
from popsim.dynamics.newton import Stopping, newton
from popsim.dynamics.spatial import krylov, sparse
from popsim.dynamics.spatial.krylov import LinearMap
from popsim.dynamics.spatial.system import SpatialSystem
from popsim.dynamics.system import LocalSystem
from popsim.equations.tree import spatial_in
from popsim.spec.kernels import parts

STOPPING = Stopping(iterations=10, tolerance=1e-7, noise=1e-7)
SOLVED, FORCING = 1e-14, 1e-5  # a residual that needs no step; how exactly a step is solved for
NUDGE = 1e-7  # along the axis. The slope in the varied key only guides Newton's method.
FAINT = 1e-7  # of its peak: a density that Newton's method cannot tell from 0
GONE, NEARLY_GONE = 1e-6, 3e-3  # amplitudes, as a population's curve meets that of its absence


@dataclass(frozen=True, eq=False)
class Profiles:
    """Densities are held as asinh(x / unit), which is linear in the tails and relative above."""

    system_at: Callable[[float], SpatialSystem]  # for a place on the axis
    local: LocalSystem
    axis: ParameterAxis
    present: np.ndarray  # the indices of the variables that are not held at zero
    units: np.ndarray  # a column, with a row for each of those
    cells: int
    drifts: bool
    period: int = 1
    _known: dict[int, krylov.Estimate] = field(default_factory=dict)

    @property
    def is_map(self) -> bool:
        return self.local.is_map

    def point(self, state: np.ndarray, place: float) -> np.ndarray:
        return np.append(
            np.arcsinh(state[self.present] / self.units) / math.sqrt(self.cells), place
        )

    def profile(self, point: np.ndarray) -> np.ndarray:
        state = np.zeros((len(self.local.variables), self.cells))
        scaled = point[:-1].reshape(-1, self.cells) * math.sqrt(self.cells)
        state[self.present] = self.units * np.sinh(scaled)
        return state

    def states(self, points: np.ndarray) -> np.ndarray:
        """The spatial means."""
        return np.array([[self.profile(point).mean(axis=1)] for point in points])

    def correct(self, guesses: np.ndarray, normals: np.ndarray) -> np.ndarray:
        def improve(points: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            steps = np.array(list(map(self._newton_step, points, normals[rows])))
            return points - steps, np.linalg.norm(steps, axis=1)

        points, converged = newton(guesses, improve, STOPPING)
        return np.where(converged[:, None], points, np.nan)

    def tangent(self, point: np.ndarray, along: np.ndarray) -> tuple[np.ndarray, float]:
        if not len(self.present):
            return np.sign(along), 1.0
        _, apply = self._linearise(point, along)
        tangent = krylov.solve(apply, np.append(np.zeros(len(point) - 1), 1), 1e-8)
        return tangent / np.linalg.norm(tangent), 1.0

    def ending(self, path: list[np.ndarray], point: np.ndarray) -> End | None:
        state = self.profile(point)
        is_adrift = self.drifts and hangs_on_its_tail(self.system_at(point[-1]), state)
        state[_is_faint(state)] = 0
        kept = ~self.local.signed[self.present]
        before, after = (self._amplitudes(p)[kept] for p in (path[-1], point))
        if (after < GONE).any() or not self.local.allows(state.T).all():
            return "merged" if (before < NEARLY_GONE).any() else "invalid"
        if is_adrift:
            return "lost"
        if np.delete(self.system_at(point[-1]).change(state), self.present, axis=0).any():
            return "lost"
        # Far along, yet no further on the axis: a front that stands still at one value only.
        for earlier in reversed(path):
            if abs(earlier[-1] - point[-1]) > SAME_POINT:
                break
            if np.linalg.norm(earlier - point) > 0.1:
                return "upright"
        return None

    def spectra(self, points: np.ndarray) -> np.ndarray:
        """Only the leading eigenvalue."""
        return np.array([[self.leading(point).value] for point in points])

    def leading(self, point: np.ndarray) -> krylov.Estimate:
        key = hash(point.tobytes())
        if key not in self._known:
            self._known[key] = self._leading(point)
        return self._known[key]

    def _amplitudes(self, point: np.ndarray) -> np.ndarray:
        return np.linalg.norm(point[:-1].reshape(-1, self.cells), axis=1)

    def _newton_step(self, point: np.ndarray, normal: np.ndarray) -> np.ndarray:
        if not len(self.present):
            return np.zeros(len(point))
        if not 0 <= point[-1] <= SPAN:
            return np.full(len(point), np.nan)
        residual, apply = self._linearise(point, normal)
        solved = np.linalg.norm(residual) < SOLVED
        return 0 * point if solved else krylov.solve(apply, residual, FORCING)

    def _linearise(self, point: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, LinearMap]:
        """The residual and its Jacobian, each with a last row that keeps a step on its plane."""
        system, state, place = self.system_at(point[-1]), self.profile(point), point[-1]
        size = np.hypot(state[self.present], self.units) * math.sqrt(self.cells)
        inner = steady_jacobian(system, state, self.present, size)
        inner, precondition = sparse.with_preconditioner(system, inner, len(self.present))
        rate = krylov.gain(lambda step: precondition(inner(step)), size.size) or 1.0
        nudge = NUDGE if place < SPAN / 2 else -NUDGE
        change = system.change(state)
        along_axis = (self.system_at(place + nudge).change(state) - change) / nudge
        change, along_axis = (
            precondition((values[self.present] / size).ravel()) / rate
            for values in (change, along_axis)
        )

        def apply(step: np.ndarray) -> np.ndarray:
            response = precondition(inner(step[:-1])) / rate + along_axis * step[-1]
            return np.append(response, normal @ step)

        return np.append(change, 0), apply

    def _leading(self, point: np.ndarray) -> krylov.Estimate:
        local, system = self.local, self.system_at(point[-1])
        # In each variable's own unit, lest Arnoldi's method overlook the one with small numbers.
        units = local.typical[:, None].copy()
        units[self.present] = self.units
        apply, fields = with_memory(system, self.profile(point), units)
        if system.is_sparse:
            return sparse.leading_eigenvalue(system, apply, fields, self.drifts)
        return krylov.leading_eigenvalue(apply, fields * self.cells, self.is_map, self.drifts)


def with_memory(
    system: SpatialSystem, state: np.ndarray, units: np.ndarray
) -> tuple[LinearMap, int]:
    """The Jacobian of the present and the past together, and the number of their fields."""
    respond = system.linearised(state)
    variables, reading, ageing = _memory(system.local, system.delays)
    units = units[variables]

    def apply(vector: np.ndarray) -> np.ndarray:
        changes = vector.reshape(len(units), -1) * units
        return (np.vstack([respond(list(reading @ changes)), ageing @ changes]) / units).ravel()

    return apply, len(variables)


def has_drift(system: SpatialSystem) -> bool:
    """Whether a kernel has a shift, or anything is advected."""
    kernels = system.experiment.settings.dispersal.values()
    is_shifted = any(
        getattr(part, "shift", None) for whole in kernels for part, _ in parts(whole, ())
    )
    return is_shifted or any(node.label.drifts for node in spatial_in(system.equations))


def hangs_on_its_tail(system: SpatialSystem, state: np.ndarray) -> bool:
    """Whether a current has pushed a population so far down that round-off feeds it from upstream.

    Its tail there grows as it drifts. If that is too faint to be solved for, so is the rest.
    """
    faint = _is_faint(state)
    if not system.experiment.transports or not faint.any():
        return False
    respond, reads = system.linearised(state), system.local.reads.variables
    for variable in np.flatnonzero(faint.any(axis=1)):
        growth = respond([np.full(state.shape[1], 1.0 * (read == variable)) for read in reads])
        if (growth[variable, faint[variable]] > 0).any():
            return True
    return False


def _is_faint(state: np.ndarray) -> np.ndarray:
    return np.abs(state) < FAINT * np.abs(state).max(axis=1, keepdims=True)


def _memory(local: LocalSystem, delays: np.ndarray) -> tuple[list[int], Any, Any]:
    """The variable of each field of a change, with the present first; and two matrices, which from
    those fields give what each leaf reads, and the next value or the rate of each past one."""
    from scipy.sparse import csr_array

    n, memory = len(local.variables), local.memory
    if local.has_delays:
        nodes = range(1, FEWEST_NODES + 1)
        memory = memory + [
            (v, node) for v in np.unique(local.reads.variables[n:]) for node in nodes
        ]
    variables, backs = np.array(memory).T
    reading = (local.reads.variables[:, None] == variables) * 1.0
    ageing = (variables[n:, None] == variables) * 1.0
    if local.has_delays:
        reading *= past_weights(delays / delays.max(), FEWEST_NODES)[:, backs]
        ageing *= chebyshev(FEWEST_NODES)[1][np.ix_(backs[n:], backs)] / delays.max()
    else:
        reading *= local.reads.steps_back[:, None] == backs
        ageing *= backs[n:, None] - 1 == backs
    return variables.tolist(), csr_array(reading), csr_array(ageing)


def steady_jacobian(
    system: SpatialSystem, state: np.ndarray, present: np.ndarray, size: np.ndarray
) -> LinearMap:
    """The Jacobian of `system.change` in the variables that are `present`, in units of `size`."""
    respond, local = system.linearised(state), system.local
    changes = np.zeros_like(state)

    def apply(vector: np.ndarray) -> np.ndarray:
        changes[present] = vector.reshape(len(present), -1) * size
        result = (respond([changes[i] for i in local.reads.variables])[present] / size).ravel()
        return result - vector if local.is_map else result

    return apply

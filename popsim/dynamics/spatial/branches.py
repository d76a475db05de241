"""The branches of the spatial system: the empty habitat, and the populations that can fill it."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from popsim.dynamics.autonomy import NotAnalysableError
from popsim.dynamics.conservation import at_start_totals
from popsim.dynamics.continuation.arclength import SPAN
from popsim.dynamics.continuation.branches import Branch, Seeds, explore, slices
from popsim.dynamics.continuation.crossings import find_turns
from popsim.dynamics.continuation.local import SLICES, local_branches
from popsim.dynamics.continuation.varied import Varied
from popsim.dynamics.roots import find_roots
from popsim.dynamics.spatial import krylov, sparse
from popsim.dynamics.spatial.profiles import Profiles, hangs_on_its_tail, has_drift, steady_jacobian
from popsim.dynamics.spatial.ripples import UniformStates, keeps_ripples
from popsim.dynamics.spatial.system import SpatialSystem
from popsim.dynamics.spectrum import eigenvalues
from popsim.dynamics.system import LocalSystem
from popsim.errors import Notice

PIECES = 24
PROFILE_SLICES = 3


def spatial_branches(key: Varied, count: int | None) -> tuple[list[Branch], list[Notice]]:
    axis, middle = key.axis, key.at(key.axis.value(SPAN / 2))
    local = LocalSystem.of(middle, averaged=True)

    def plain_system(place: float) -> SpatialSystem:
        return SpatialSystem(key.at(np.clip(axis.value(place), axis.low, axis.high)), local)

    uniform = all(keeps_ripples(plain_system(place)) for place in slices(1))
    weights, pooled = plain_system(SPAN / 2).conserved()

    @lru_cache(maxsize=4)
    def system_at(place: float) -> SpatialSystem:
        system = plain_system(place)
        if len(weights):
            system.hold_totals(weights, pooled, cell_by_cell=not uniform)
        return system

    if uniform:
        kind = partial(UniformStates, system_at=system_at)
        branches, notices = local_branches(key.local_system(), axis, count or SLICES, 1, kind)
    else:
        branches, notices = _profile_branches(key, system_at, count or PROFILE_SLICES)
    for branch in branches:
        branch.crossings.extend(list(find_turns(branch.curve, branch.path, branch.crossings)))
    return branches, [*notices, *_doubts(key, branches)]


def _profile_branches(
    key: Varied, system_at: Callable[[float], SpatialSystem], count: int
) -> tuple[list[Branch], list[Notice]]:
    central = system_at(SPAN / 2)
    _refuse_inert(central)
    axis, middle, local = key.axis, central.experiment, central.local
    drifts = has_drift(central)
    curves: dict[tuple[int, ...], Profiles] = {}
    unsettled: list[float] = []

    def seeds_at(places: np.ndarray) -> Seeds:
        found: dict[tuple[int, ...], list[tuple[np.ndarray, float]]] = {}
        for place in places:
            states = [_settled(system_at(place), start) for start in _starts(system_at(place))]
            if any(state is None for state in states):
                unsettled.append(place)
            for state in states:
                if state is None or (drifts and hangs_on_its_tail(system_at(place), state)):
                    continue
                if local.allows(state.T).all() and system_at(place).has_totals(state):
                    face = tuple(np.flatnonzero(state.any(axis=1) | local.signed).tolist())
                    found.setdefault(face, []).append((state, place))
        for face in sorted(found, key=lambda face: (len(face), face)):
            present = np.array(face, int)
            peaks = np.min([np.abs(state).max(axis=1) for state, _ in found[face]], axis=0)
            units = np.where(local.signed, local.typical, peaks)[present, None]
            new = Profiles(system_at, local, axis, present, units, middle.habitat_cells, drifts)
            curve = curves.setdefault(face, new)
            yield curve, np.array([curve.point(*seed) for seed in found[face]])

    branches = explore(seeds_at, slices(count), PIECES, beside=0.1)
    return branches, [
        Notice(
            "no_convergence",
            f"A search for a spatial equilibrium at {key.described(place)} "
            "did not settle, so a branch may be missing. Raise `slices`, or narrow the range.",
        )
        for place in unsettled[:1]
    ]


def _refuse_inert(system: SpatialSystem) -> None:
    if not system.excesses:  # only a part of a conserved total can be inert
        return
    for start in _starts(system):
        if (inert := system.inert(start[:, 0])).any():
            raise NotAnalysableError(
                "equilibria_not_isolated",
                f"{system.local.variables[inert.argmax()]} does not disperse, so any profile of it "
                "can be at rest, and there is no one branch. Let it disperse, or use `threshold`.",
            )


def _doubts(key: Varied, branches: list[Branch]) -> Iterator[Notice]:
    for branch in branches:
        curve = branch.curve
        others = [other for other in branches if other is not branch]
        met = [point[-1] for other in others for point in other.path[[0, -1]]]
        met += [crossing.point[-1] for other in others for crossing in other.crossings]
        for crossing in branch.crossings:
            place = crossing.point[-1]
            error = curve.leading(crossing.point).error if isinstance(curve, Profiles) else 0
            where = key.described(place)
            if crossing.changes_stability and error > krylov.ACCURATE:
                yield Notice(
                    "low_accuracy",
                    f"At {where} many modes lose stability together, and the leading eigenvalue "
                    f"is known only to {error:.0e}. Trust that value less, or use fewer cells.",
                )
            if crossing.type == "transcritical" and not np.isclose(met, place, 0, 0.02).any():
                message = (
                    f"The branch that begins at {where} was not found, so its bifurcations are "
                    "missing. Unless it is a spatial pattern, start `initial` at its density."
                )
                if isinstance(curve, UniformStates) and curve.wavelength(crossing.point):
                    message = (
                        f"A spatial pattern begins at {where}. Patterns are not followed, so their "
                        "own bifurcations are missing. To see it, run from a disturbed start."
                    )
                yield Notice("branch_lost", message)


def _starts(system: SpatialSystem) -> Iterator[np.ndarray]:
    """Uniform states: the equilibria of the average place, and the initial state's peak."""
    average = LocalSystem.of(system.experiment, averaged=True)
    average = at_start_totals(average, system.experiment)
    [roots] = find_roots(average, np.zeros(1))
    cells = system.experiment.habitat_cells
    for state in [*roots.isolated, average.typical]:
        field = np.repeat(state[:, None], cells, axis=1)
        # From a threshold there is no telling where a start falls, unless it is at rest already.
        at_rest = np.abs(system.change(field)).max(axis=1) <= 1e3 * average.rounding(state)
        if state is average.typical or at_rest.all() or not _is_threshold(average, state):
            yield field


def _is_threshold(local: LocalSystem, state: np.ndarray) -> bool:
    """Whether the variables that are present move away from an equilibrium without oscillating."""
    values = eigenvalues(local.among(np.flatnonzero(state))(local.jacobian(state)), local.is_map)
    return bool(((values.imag == 0) & (values.real > local.is_map)).any())


def _settled(system: SpatialSystem, start: np.ndarray) -> np.ndarray | None:
    """By pseudo-transient continuation: ever longer implicit steps of dx/dt = change(x).

    Unlike Newton's method alone, this keeps densities positive and finds the profile without
    nodes. An equilibrium that is unstable only by overshooting still attracts it.
    """
    state, signed = start.copy(), system.local.signed[:, None]
    change, pace, last = system.change(state), 0.0, np.inf
    for _ in range(100):
        present = np.flatnonzero(state.any(axis=1) | change.any(axis=1))
        if not len(present):
            return state
        peaks = np.abs(state).max(axis=1, keepdims=True)
        size = np.where(signed | (peaks == 0), system.local.typical[:, None], peaks)[present]
        jacobian = steady_jacobian(system, state, present, size)
        residual = (change[present] / size).ravel()
        rate = krylov.gain(jacobian, len(residual)) or 1.0
        length = float(np.abs(residual).max())
        if length < 1e-12 * rate + 1e-15 * system.local.is_map:
            return state
        pace = pace / (3 if length < last else 1.1) if pace else 2 * max(rate, length)

        jacobian, precondition = sparse.with_preconditioner(system, jacobian, len(present), pace)
        step = _implicit_step(jacobian, precondition, pace, residual).reshape(len(present), -1)
        if not np.isfinite(step).all():
            return None
        if np.abs(step).max() > 2:
            pace, last = 8 * pace, np.inf
            continue
        moved = state[present] + size * step
        state[present] = np.where(signed[present], moved, np.maximum(moved, 0.05 * state[present]))
        gone = np.abs(state).max(axis=1) < 1e-9 * np.abs(start).max(axis=1)
        state[gone & ~signed[:, 0]] = 0
        change, last = system.change(state), length
    return None


def _implicit_step(
    jacobian: krylov.LinearMap, precondition: krylov.LinearMap, pace: float, residual: np.ndarray
) -> np.ndarray:
    """A backward Euler step of length 1 / `pace`, linearised."""
    target = precondition(residual)
    return krylov.solve(lambda v: precondition(pace * v - jacobian(v)), target, 1e-3)

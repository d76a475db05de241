"""Every equilibrium of a local system that a wide search finds, at many parameter values at once.

Each *face* (a set of absent variables that stay absent) is searched by itself, so zeros are exact.
Within a face Newton's method works on growth per head, in relative steps: that removes the roots
of smaller faces, and makes the search blind to units. A face with one variable is scanned for
sign changes; a larger one gets a fixed cloud of starts. Many classes are not searched face by face:
see `structures`.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from popsim.dynamics.balance import balanced
from popsim.dynamics.magnitudes import TINY
from popsim.dynamics.newton import Stopping, newton
from popsim.dynamics.structures import structured_starts
from popsim.dynamics.system import LocalSystem

DECADES = 12  # scanned beyond the smallest and the largest number in the model
SCAN_POINTS = 1200
MOST_SPECIES = 10  # with more, not every combination of absent variables is tried
SAME = 1e-6  # relative: roots closer than this are one
BALANCED_EVERY = 5  # of a cloud's starts, so many share one that is first `balanced`
REGULAR = 1e-11  # the determinant of a scaled Jacobian that can be solved with as it is
CONFIRMED = 1e-4  # relative: Newton's step from a root, a triple one included, is below this
# Patient, since a start is far from any root; and slow to give up, for the sake of multiple roots.
STOPPING = Stopping(70, tolerance=1e-14, noise=1e-7, contraction=0.9, longest=0.1, patience=24)
# The share of a density that one step may take; after so many in a row it is heading for 0.
STEEPEST_FALL, MOST_FALLS = 0.9, 6
ROUNDINGS = 16  # at a root, the change is at most this many times its estimated round-off
AT_ZERO = 1e-13  # of its typical size: a signed variable that is closer to 0 than this is there
UNDERFLOWING = 1e-250  # a round-off this small means that the terms may have underflowed
LINEAR_BELOW = 1e-3  # of its typical size: where a signed variable's steps are no longer relative


@dataclass(frozen=True)
class Roots:
    isolated: np.ndarray  # (root, variable)
    continuum: np.ndarray  # samples of lines or surfaces of equilibria


def find_roots(system: LocalSystem, values: np.ndarray, starts: int = 96) -> list[Roots]:
    """For each value of the varied quantity. `starts` is for each face of two variables."""
    with np.errstate(all="ignore"):
        if has_many_classes(system):
            states, slot = structured_starts(system, values, _magnitudes(system, values))
            free = (states != 0) | system.signed
        else:
            states, free, slot = _face_starts(system, values, starts)
        states = _polished(system, states, free, values[slot])
        states[system.signed & (np.abs(states) < AT_ZERO * system.typical)] = 0
        kept = np.flatnonzero(system.allows(states, values[slot]))
        states, free, slot = states[kept], free[kept], slot[kept]
        noise = system.rounding(states, values[slot])
        underflows = free & (noise > 0) & (noise < UNDERFLOWING)
        noise += 1e-16 * system.signed * system.typical
        at_rest = np.abs(system.change(states, values[slot])) <= ROUNDINGS * noise
        kept = np.flatnonzero((at_rest & ~underflows).all(axis=1))
        states, free, slot, noise = states[kept], free[kept], slot[kept], noise[kept]
        # The round-off of a huge term excuses any residual, so a root must also be confirmed: by
        # Newton's step; and where that says little, by every term standing above the round-off.
        change, jacobian, size = _relative(system, states, free, values[slot])
        sharp = _is_sharp(jacobian, free, noise / size)
        settled = ~(np.abs(_least_squares(jacobian, change)) > CONFIRMED).any(axis=1)
        drowned = system.least_terms(states, values[slot]) < ROUNDINGS * noise
        kept = np.flatnonzero(settled & (sharp | ~drowned.any(axis=1)))
        states, slot, sharp = states[kept], slot[kept], sharp[kept]
    return [_sorted_out(system, states[slot == i], sharp[slot == i]) for i in range(len(values))]


def has_many_classes(system: LocalSystem) -> bool:
    return bool(system.whole.sets) and len(system.variables) > MOST_SPECIES


def _face_starts(
    system: LocalSystem, values: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    tries = [_starts(system, free, values, count) for free in _faces(system, values)]
    states, free, slot = (np.concatenate(column) for column in zip(*tries, strict=True))
    if not len(some := np.flatnonzero(free.sum(axis=1) > 1)[::BALANCED_EVERY]):
        return states, free, slot
    moved = balanced(system, states[some], free[some], values[slot[some]])
    return np.r_[states, moved], np.r_[free, free[some]], np.r_[slot, slot[some]]


def tries_every_face(system: LocalSystem) -> bool:
    return int(np.sum(~system.signed)) <= MOST_SPECIES


def _faces(system: LocalSystem, values: np.ndarray) -> np.ndarray:
    """Rows of flags, true for the variables that are present."""
    n = len(system.variables)
    if tries_every_face(system):
        choices = [(True,) if signed else (False, True) for signed in system.signed]
        faces = np.array(list(itertools.product(*choices)))
    else:
        few = np.vstack([np.zeros(n, bool), np.eye(n, dtype=bool)])
        faces = np.vstack([few, ~few]) | system.signed
    sizes = system.typical * 10.0 ** np.array([[-6], [-1], [0], [1]]) * np.linspace(0.7, 0.9, n)
    probed = values[:: max(len(values) // 4, 1)]
    shape = (len(probed), len(sizes), *faces.shape)
    change = system.change(np.broadcast_to(sizes[:, None] * faces, shape), probed[:, None, None])
    return faces[(faces | (change == 0)).all(axis=-1).any(axis=(0, 1))]


def _starts(
    system: LocalSystem, free: np.ndarray, values: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Starting states, with their face and the index of their value."""
    if free.sum() == 1:
        states, slot = _scan(system, free, values)
    else:
        cloud = _cloud(system, free, count * int(free.sum()) // 2)
        states, slot = np.tile(cloud, (len(values), 1)), np.arange(len(values)).repeat(len(cloud))
    return states, np.broadcast_to(free, states.shape), slot


def _magnitudes(system: LocalSystem, values: np.ndarray) -> np.ndarray:
    """The decimal logarithms of the numbers in the model, which hint at where its states lie."""
    constants = [np.abs(constant).max() for constant in system.constants.values()]
    typical = [system.typical.max()] if has_many_classes(system) else system.typical
    numbers = np.abs([1, *typical, *constants, *values])
    return np.clip(np.log10(numbers[numbers > 0]), -60, 60)


def _cloud(system: LocalSystem, free: np.ndarray, count: int) -> np.ndarray:
    """A third near the initial state, a third of one size, a third of unrelated sizes."""
    random, n = np.random.default_rng(0), len(free)
    hints = _magnitudes(system, np.zeros(0))
    low, high = hints.min() - 3, hints.max() + 2
    third = count // 3
    exponents = np.vstack(
        [
            np.log10(system.typical)[None],
            np.log10(system.typical) + random.uniform(-1.5, 1, (third, n)),
            np.linspace(low, high, third)[:, None] + random.uniform(-0.7, 0.7, (third, n)),
            random.uniform(low, high, (third, n)),
        ]
    )
    signs = np.where(system.signed, random.choice([-1, 1], exponents.shape), 1)
    return np.vstack([signs * 10.0**exponents, system.typical * ~system.signed]) * free


def _scan(
    system: LocalSystem, free: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Starts beside each change of sign, and around each dip that may hide a pair of roots."""
    hints, [index] = _magnitudes(system, values), np.flatnonzero(free)
    near = system.typical[index] * np.geomspace(0.0101, 101, SCAN_POINTS // 3)
    x = np.union1d(np.logspace(hints.min() - DECADES, hints.max() + DECADES, SCAN_POINTS), near)
    if system.signed[index]:
        x = np.concatenate([-x[::-1], [0], x])

    def growth(x: np.ndarray, value: np.ndarray) -> np.ndarray:
        change = system.change(x[..., None] * free, value[:, None])[..., index]
        return change if system.signed[index] else change / x

    found = growth(np.broadcast_to(x, (len(values), len(x))), values)
    slot, at = np.nonzero(found[:, :-1] * np.sign(found[:, 1:]) < 0)
    low, high, rows = x[at], x[at + 1], np.arange(len(at))
    for _ in range(3):
        finer = np.linspace(low, high, 17, axis=-1)
        signs = np.sign(growth(finer, values[slot]))
        first = np.maximum(np.argmax(signs != signs[:, :1], axis=1), 1)
        low, high = finer[rows, first - 1], finer[rows, first]

    size = np.abs(found)
    left, middle, right = size[:, :-2], size[:, 1:-1], size[:, 2:]
    dip_slot, dip = np.nonzero(
        (middle < left) & (middle <= right) & (middle < 0.9 * (left + right) / 2)
    )
    # Every third point of a flat stretch is plenty, but a lone zero must not be passed over.
    flat_slot, flat = np.nonzero((middle == 0) & ((left != 0) | (np.arange(len(x) - 2) % 3 == 0)))
    starts = np.concatenate([low, high, x[dip], x[dip + 2], x[flat + 1]])
    return starts[:, None] * free, np.concatenate([slot, slot, dip_slot, dip_slot, flat_slot])


def _relative(
    system: LocalSystem, states: np.ndarray, free: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The change per head, its Jacobian in relative steps, and each variable's size."""
    n = len(system.variables)
    result, slopes = system.linearise(system.held(states), values)
    jacobian = slopes[..., :n].copy()
    for leaf, variable in enumerate(system.reads.variables[n:], n):
        jacobian[..., variable] += slopes[..., leaf]
    size = np.where(system.signed, np.hypot(states, LINEAR_BELOW * system.typical), states) + ~free
    change = np.where(free, result - system.is_map * states, 0) / size
    jacobian *= size[:, None, :] / size[:, :, None]
    diagonal = np.arange(n)
    jacobian[:, diagonal, diagonal] -= system.is_map + change * ~system.signed
    return change, np.where(free[:, :, None] & free[:, None, :], jacobian, np.eye(n)), size


def _polished(
    system: LocalSystem, starts: np.ndarray, free: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Wherever Newton's method ends: `find_roots` has its own tests of a root."""
    falls = np.zeros(len(starts))

    def improve(states: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        change, jacobian, size = _relative(system, states, free[rows], values[rows])
        if system.is_map:
            # Newton's step for ln(f/x), which is near linear in the many models of Ricker's form.
            logged = ~system.signed & (change > -1)
            change = np.where(logged, (1 + change) * np.log1p(change), change)
        step = -_least_squares(jacobian, change)
        falling = ~system.signed & (step < -STEEPEST_FALL)
        falls[rows] = np.where(falling.any(axis=1), falls[rows] + 1, 0)
        length = np.where(falls[rows] < MOST_FALLS, np.abs(step).max(axis=1), np.nan)
        return states + size * np.where(falling, -STEEPEST_FALL, step), length

    return newton(starts, improve, STOPPING)[0]


def _least_squares(matrices: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """By Tikhonov regularisation where a matrix is singular, as on a line of equilibria."""
    rows = np.abs(matrices).max(axis=2, keepdims=True) + TINY
    matrices = matrices / rows
    columns = np.abs(matrices).max(axis=1, keepdims=True) + TINY
    matrices = matrices / columns
    matrices[~np.isfinite(matrices).all(axis=(1, 2))] = 0
    n = matrices.shape[-1]
    targets = targets[..., None] / rows
    # Damping would also stall the slow direction of a model with very fast and very slow rates.
    regular = (np.abs(np.linalg.det(matrices)) > REGULAR)[:, None, None]
    normal = matrices.mT @ matrices + 1e-14 * n * np.eye(n)
    left = np.where(regular, matrices, normal)
    right = np.where(regular, targets, matrices.mT @ targets)
    return np.linalg.solve(left, right)[..., 0] / columns[:, 0]


def _is_sharp(jacobian: np.ndarray, free: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Whether round-off leaves the place of a root certain to a few digits. All are per head."""
    certainty = jacobian / np.where(free, noise + 1e-30, 1e-16)[..., None]
    certainty = np.clip(np.nan_to_num(certainty), -1e30, 1e30)
    singular = np.linalg.svd(certainty, compute_uv=False)
    rows = jacobian / (np.abs(jacobian).max(axis=2, keepdims=True) + TINY)
    rows = np.nan_to_num(rows / (np.abs(rows).max(axis=1, keepdims=True) + TINY))
    return (singular[:, -1] > 1e4) & (np.linalg.svd(rows, compute_uv=False)[:, -1] > 1e-12)


def _sorted_out(system: LocalSystem, states: np.ndarray, sharp: np.ndarray) -> Roots:
    """Blurred roots are one multiple root if they huddle, and a continuum if they spread.

    Far from the typical size they are neither: there x - x^2, say, merely rounds to x.
    """
    isolated, continuum = _distinct(system, states[sharp], SAME), []
    sizes, largest = np.abs(states), 10 ** (_magnitudes(system, np.zeros(0)).max() + 4)
    plausible = (sizes < largest) & ((sizes > 1e-4 * system.typical) | (sizes == 0))
    blurred = states[~sharp & plausible.all(axis=1)]
    blurred = _distinct(system, blurred, 1e-3)
    faces = (blurred != 0) | system.signed
    for face in np.unique(faces, axis=0) if len(faces) else ():
        found = blurred[(faces == face).all(axis=1)]
        if len(found) > 3:
            continuum.extend(found)
        else:
            isolated = _distinct(system, np.vstack([isolated, found]), SAME)
    return Roots(isolated, np.reshape(continuum, (-1, len(system.variables))))


def _distinct(system: LocalSystem, states: np.ndarray, tolerance: float) -> np.ndarray:
    kept = []
    while len(states):
        kept.append(states[0])
        reach = tolerance * (np.abs(states[0]) + LINEAR_BELOW * system.signed * system.typical)
        states = states[(np.abs(states - states[0]) > reach).any(axis=1)]
    return np.reshape(kept, (-1, len(system.variables)))

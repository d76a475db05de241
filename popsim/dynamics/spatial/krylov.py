"""Linear algebra for operators that are too large to be matrices."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from popsim.dynamics.autonomy import NotAnalysableError
from popsim.dynamics.spectrum import abscissae, eigenvalues

LinearMap = Callable[[np.ndarray], np.ndarray]
DENSE = 256  # unknowns up to which a matrix is as cheap, and surer
FEW = 64  # the same, for an operator that is cheap and whose eigenvalue is wanted in full
LARGEST_DENSE = 1024  # up to which one is formed where Arnoldi's method fails
# Eigenvalues that must converge together. Alone, an isolated one would converge before a crowd of
# less stable ones had been noticed.
WANTED = 6
RESTARTS = 500
TOLERANCES = 1e-3, 1e-5, 1e-7, 1e-10, 1e-13
ACCURATE = 1e-8  # an eigenvalue's relative error, above which the user is warned
ALIKE = 0.03  # of its abscissa: how closely two estimates of an eigenvalue must agree


class Estimate(NamedTuple):
    value: complex
    error: float  # relative to the operator's rates


def solve(apply: LinearMap, target: np.ndarray, tolerance: float) -> np.ndarray:
    """By GCROT(m, k), to a relative `tolerance`; NaN if it stays far from that."""
    from scipy.sparse.linalg import LinearOperator, gcrotmk

    if not np.isfinite(target).all():
        return np.full(len(target), np.nan)
    operator = LinearOperator((len(target),) * 2, apply, dtype=float)
    try:
        solution, failed = gcrotmk(operator, target, rtol=tolerance, m=30, k=10, maxiter=60)
    except (ValueError, np.linalg.LinAlgError):  # the operator gave a NaN
        return np.full(len(target), np.nan)
    if failed and not np.linalg.norm(apply(solution) - target) < 1e-3 * np.linalg.norm(target):
        return np.full(len(target), np.nan)
    return solution


def gain(apply: LinearMap, size: int) -> float:
    """How much the operator stretches a typical vector: the scale of its rates."""
    probe = _probe(size)
    return float(np.linalg.norm(apply(probe)) / np.linalg.norm(probe))


def leading_eigenvalue(
    apply: LinearMap, size: int, is_map: bool, drifts: bool, in_full: bool = False
) -> Estimate:
    """The least stable eigenvalue: to round-off near the edge of stability, and elsewhere to 3%
    of its abscissa, unless `in_full`. Where eigenvalues crowd too closely, as well as can be.

    Under drift, a small residual does not mean a good eigenvalue: the operator is far from normal.
    It is then found in full, twice with different round-off, and refused if the two disagree.
    """
    scale = 1.0 if is_map else gain(apply, size)
    found = None
    if size > (FEW if in_full else DENSE):
        tolerances = TOLERANCES[-2:-1] if in_full else TOLERANCES
        found = (
            _by_two_starts(apply, size, is_map, scale)
            if drifts
            else _by_refinement(apply, size, is_map, scale, tolerances)
        )
    if found is None and size <= LARGEST_DENSE:
        found = _by_matrix(apply, size, is_map, scale, drifts)
    if found is not None:
        return found
    if drifts:
        raise NotAnalysableError(
            "ill_conditioned",
            "The drift is so strong for this habitat that round-off decides its "
            "eigenvalues. Shorten the habitat or the range, or use `threshold`.",
        )
    raise NotAnalysableError(
        "no_convergence",
        "The leading eigenvalue of the spatial system did not converge. Shorten the habitat "
        "or the range, or use `threshold`.",
    )


def _probe(*shape: int) -> np.ndarray:
    """Random, so that it holds every mode; and mostly positive, as the leading one often is."""
    return np.random.default_rng(0).uniform(-0.5, 1.5, shape)


def _by_matrix(
    apply: LinearMap, size: int, is_map: bool, scale: float, drifts: bool
) -> Estimate | None:
    matrix = np.column_stack([apply(column) for column in np.eye(size)])
    value = complex(eigenvalues(matrix, is_map)[0])
    if not drifts:
        return Estimate(value, 0)
    noise = np.random.default_rng(0).uniform(-1e-15, 1e-15, matrix.shape) * np.abs(matrix).max()
    return _if_alike(value, complex(eigenvalues(matrix + noise, is_map)[0]), is_map, scale)


def _by_two_starts(apply: LinearMap, size: int, is_map: bool, scale: float) -> Estimate | None:
    starts = _probe(2, size)
    first, second = (_arnoldi(apply, start, is_map, scale, 1e-14) for start in starts)
    return _if_alike(first[0], second[0], is_map, scale) if first and second else None


def _if_alike(value: complex, other: complex, is_map: bool, scale: float) -> Estimate | None:
    first, second = abscissae(np.array([value, other]), is_map)
    gap = abs(first - second)
    alike = gap <= ACCURATE * scale + ALIKE * abs(first)
    return Estimate(value, gap / (scale or 1)) if alike else None


def _by_refinement(
    apply: LinearMap, size: int, is_map: bool, scale: float, tolerances: tuple[float, ...]
) -> Estimate | None:
    """Ever tighter tolerances, until the sign of the spectral abscissa is beyond doubt."""
    fresh = _probe(size)
    best, start = None, fresh
    for tolerance in tolerances:
        if not (pair := _arnoldi(apply, start, is_map, scale, tolerance)):
            break
        # From the last mode alone the search could never leave that mode's symmetry.
        best, start = Estimate(pair[0], tolerance), _unit(pair[1]) + _unit(fresh)
        if abs(abscissae(np.array(best.value), is_map)) > 30 * tolerance * scale:
            return best
    return best if best and (size > LARGEST_DENSE or best.error < ACCURATE) else None


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


def _arnoldi(
    apply: LinearMap, start: np.ndarray, is_map: bool, scale: float, tolerance: float
) -> tuple[complex, np.ndarray] | None:
    """An eigenvalue and a real vector of its mode; None without convergence."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    # ARPACK's tolerance is relative to the eigenvalue, and a flow's critical one is 0.
    shift = 0 if is_map else scale
    if not np.any(apply(apply(start))):
        return 0j, start
    operator = LinearOperator((len(start),) * 2, lambda v: apply(v) + shift * v, dtype=float)
    try:
        values, vectors = eigs(
            operator,
            WANTED,
            which="LM" if is_map else "LR",
            v0=start,
            ncv=40,
            tol=tolerance,
            maxiter=RESTARTS,
        )
    except ArpackError:
        return None
    best = np.argmax(abscissae(values, is_map))
    value, vector = values[best], vectors[:, best]
    return complex(value.real - shift, abs(value.imag)), vector.real + vector.imag

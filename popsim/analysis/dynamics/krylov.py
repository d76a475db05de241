"""Linear algebra for operators that are too large to be matrices."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from popsim.analysis.dynamics.autonomy import NotAnalysableError
from popsim.analysis.dynamics.spectrum import eigenvalues, margins

Operator = Callable[[np.ndarray], np.ndarray]
DENSE = 48  # unknowns up to which a matrix is cheaper


def solve(apply: Operator, target: np.ndarray, tolerance: float) -> np.ndarray:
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


def gain(apply: Operator, size: int) -> float:
    """How much the operator stretches a typical vector: the scale of its rates."""
    probe = np.random.default_rng(0).uniform(-0.5, 1.5, size)
    return float(np.linalg.norm(apply(probe)) / np.linalg.norm(probe))


def leading_eigenvalue(apply: Operator, size: int, is_map: bool, drifts: bool) -> complex:
    """The least stable eigenvalue: to round-off near the edge of stability, to 3% of its margin
    elsewhere.

    Under drift, a small residual does not mean a good eigenvalue: the operator is far from normal.
    It is then found in full, twice from different starts, and refused if the two disagree.
    """
    if size <= DENSE:
        matrix = np.column_stack([apply(column) for column in np.eye(size)])
        return complex(eigenvalues(matrix, is_map)[0])
    scale = 1.0 if is_map else gain(apply, size)
    starts = np.random.default_rng(0).uniform(-0.5, 1.5, (2, size))
    if drifts:
        first, second = (_arnoldi(apply, start, is_map, scale, 1e-14)[0] for start in starts)
        margin, other = margins(np.array([first, second]), is_map)
        if abs(margin - other) > 1e-8 * scale + 0.03 * abs(margin):
            raise NotAnalysableError(
                "ill_conditioned",
                "The kernel's shift is so strong for this habitat that round-off decides its "
                "eigenvalues. Shorten the habitat or the range, or use `threshold`.",
            )
        return first
    vector = starts[0]
    for tolerance in (1e-3, 1e-5, 1e-7, 1e-10, 1e-13):
        value, vector = _arnoldi(apply, vector, is_map, scale, tolerance)
        if abs(margins(np.array(value), is_map)) > 30 * tolerance * scale:
            break
    return value


def _arnoldi(
    apply: Operator, start: np.ndarray, is_map: bool, scale: float, tolerance: float
) -> tuple[complex, np.ndarray]:
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    # ARPACK's tolerance is relative to the eigenvalue, and a flow's critical one is 0.
    shift = 0 if is_map else scale
    if not np.any(apply(apply(start))):
        return 0j, start
    operator = LinearOperator((len(start),) * 2, lambda v: apply(v) + shift * v, dtype=float)
    try:
        values, vectors = eigs(
            operator,
            1,
            which="LM" if is_map else "LR",
            v0=start,
            ncv=24,
            tol=tolerance,
            maxiter=2000,
        )
    except ArpackError:
        raise NotAnalysableError(
            "no_convergence",
            "The leading eigenvalue of the spatial system did not converge. Shorten the habitat "
            "or the range, or use `threshold`.",
        ) from None
    return complex(values[0].real - shift, abs(values[0].imag)), (vectors.real + vectors.imag)[:, 0]

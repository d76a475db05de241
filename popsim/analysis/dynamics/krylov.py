"""Linear algebra for operators that are too large to be matrices."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from popsim.analysis.dynamics.autonomy import NotAnalysableError
from popsim.analysis.dynamics.spectrum import eigenvalues, margins

Operator = Callable[[np.ndarray], np.ndarray]
DENSE = 48  # unknowns up to which a matrix is cheaper
RESTARTS = 500


class Estimate(NamedTuple):
    value: complex
    error: float  # relative to the operator's rates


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


def leading_eigenvalue(apply: Operator, size: int, is_map: bool, drifts: bool) -> Estimate:
    """The least stable eigenvalue: to round-off near the edge of stability, and elsewhere to 3%
    of its margin. Where eigenvalues crowd too closely for that, as well as can be.

    Under drift, a small residual does not mean a good eigenvalue: the operator is far from normal.
    It is then found in full, twice from different starts, and refused if the two disagree.
    """
    if size <= (3 if drifts else DENSE):
        matrix = np.column_stack([apply(column) for column in np.eye(size)])
        return Estimate(complex(eigenvalues(matrix, is_map)[0]), 0)
    scale = 1.0 if is_map else gain(apply, size)
    starts = np.random.default_rng(0).uniform(-0.5, 1.5, (2, size))
    if drifts:
        found = [_arnoldi(apply, start, is_map, scale, 1e-14) for start in starts]
        values = np.array([pair[0] if pair else np.nan for pair in found])
        margin, other = margins(values, is_map)
        if not abs(margin - other) < 1e-8 * scale + 0.03 * abs(margin):
            raise NotAnalysableError(
                "ill_conditioned",
                "The kernel's shift is so strong for this habitat that round-off decides its "
                "eigenvalues. Shorten the habitat or the range, or use `threshold`.",
            )
        return Estimate(complex(values[0]), abs(margin - other) / scale)
    best, vector = None, starts[0]
    for tolerance in (1e-3, 1e-5, 1e-7, 1e-10, 1e-13):
        if not (pair := _arnoldi(apply, vector, is_map, scale, tolerance)):
            break
        best, vector = Estimate(pair[0], tolerance), pair[1]
        if abs(margins(np.array(best.value), is_map)) > 30 * tolerance * scale:
            break
    if best is None:
        raise NotAnalysableError(
            "no_convergence",
            "The leading eigenvalue of the spatial system did not converge. Shorten the habitat "
            "or the range, or use `threshold`.",
        )
    return best


def _arnoldi(
    apply: Operator, start: np.ndarray, is_map: bool, scale: float, tolerance: float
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
            1,
            which="LM" if is_map else "LR",
            v0=start,
            ncv=24,
            tol=tolerance,
            maxiter=RESTARTS,
        )
    except ArpackError:
        return None
    return complex(values[0].real - shift, abs(values[0].imag)), (vectors.real + vectors.imag)[:, 0]

"""What eigenvalues say about stability."""

import contextlib
from typing import NamedTuple

import numpy as np

NEUTRAL = 1e-11  # a spectral abscissa below this, relative to the spectrum, may be round-off
STEEP = 1e30  # a slope beyond this stands for an infinite one
DENSE = 300  # rows up to which all eigenvalues are found, when the leading one is wanted
DISTINCT = 1e-7  # relative: two eigenvalues that are closer than this count as one that repeats


class Mode(NamedTuple):
    """The least stable eigenvalue and its vectors, which mean little unless it `is_simple`."""

    value: complex
    right: np.ndarray
    left: np.ndarray
    is_simple: bool


def within_bounds(slopes: np.ndarray) -> np.ndarray:
    return np.where(np.abs(slopes) < STEEP, slopes, np.where(slopes.real < 0, -STEEP, STEEP))


def eigenvalues(matrices: np.ndarray, is_map: bool) -> np.ndarray:
    """Of each matrix, the least stable first."""
    values = np.linalg.eigvals(within_bounds(matrices)).astype(complex)
    order = np.lexsort((-values.imag, -abscissae(values, is_map)), axis=-1)
    return np.take_along_axis(values, order, axis=-1)


def abscissae(values: np.ndarray, is_map: bool) -> np.ndarray:
    """Spectral abscissae, positive where a disturbance grows: real parts; in a map, moduli - 1."""
    return np.abs(values) - 1 if is_map else values.real


def verdicts(values: np.ndarray, is_map: bool) -> np.ndarray:
    """For each eigenvalue 1 (grows), -1 (decays) or 0 (too close to call)."""
    scale = 1 if is_map else np.abs(values).max(axis=-1, keepdims=True)
    found = abscissae(values, is_map)
    return np.where(np.abs(found) > NEUTRAL * scale, np.sign(found), 0)


def leading_abscissa(matrix: np.ndarray, is_map: bool) -> float:
    """The greatest modulus of a map's eigenvalues, or the greatest real part of a flow's."""
    values = np.linalg.eigvals(matrix) if len(matrix) <= DENSE else _leading_few(matrix, is_map)[0]
    return float((np.abs(values) if is_map else values.real).max())


def leading_mode(matrix: np.ndarray, is_map: bool) -> Mode:
    """Of several on one circle, as in a life cycle of fixed length, the positive one leads."""
    vectors = []
    for side in (matrix.T, matrix):
        values, columns = _leading_few(side, is_map)
        sizes, scale = abscissae(values, is_map), np.abs(values).max()
        index = np.argmax(np.where(sizes >= sizes.max() - DISTINCT * scale, values.real, -np.inf))
        vector = columns[:, index]
        vectors.append((vector / vector[np.abs(vector).argmax()]).real)
    value, (left, right) = complex(values[index]), vectors
    is_simple = np.count_nonzero(np.abs(values - value) <= DISTINCT * scale) == 1
    return Mode(value, right, left, bool(is_simple) and not value.imag)


def _leading_few(matrix: np.ndarray, is_map: bool) -> tuple[np.ndarray, np.ndarray]:
    """By Arnoldi's method if the matrix is large, and that converges soon. Else all of them."""
    if len(matrix) > DENSE:
        from scipy.sparse.linalg import ArpackError, eigs

        # Without negative entries the greatest modulus is the greatest real part too.
        which = "LM" if is_map and matrix.min() < 0 else "LR"
        start = np.random.default_rng(0).uniform(0.5, 1.5, len(matrix))
        with contextlib.suppress(ArpackError):
            return eigs(matrix, 2, which=which, v0=start, ncv=40, maxiter=len(matrix) // 40)
    return np.linalg.eig(matrix)

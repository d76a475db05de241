"""What eigenvalues say about stability."""

import numpy as np

NEUTRAL = 1e-11  # a spectral abscissa below this, relative to the spectrum, may be round-off
STEEP = 1e30  # a slope beyond this stands for an infinite one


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

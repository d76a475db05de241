"""The stability of a state under delays in continuous time.

Its characteristic equation has endless roots. The rightmost are eigenvalues of a matrix that moves
the past along, where the past is a polynomial through Chebyshev points. That is the method of
Breda, Maset and Vermiglio, and its error falls faster than any power of the number of points.
"""

import functools
import math

import numpy as np

from popsim.dynamics.spectrum import eigenvalues, within_bounds

FEWEST_NODES, MOST_NODES = 16, 128
FURTHER_ROOTS = 10  # that are kept, beyond one for each variable
IS_ROOT = 1e-6  # relative


def characteristic_roots(matrices: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Of x'(t) = sum of matrices[k] x(t - delays[k]), the least stable first.

    Some of those that decay fast may be the method's own: see `are_roots`.
    """
    matrices, size = within_bounds(matrices), matrices.shape[-1]
    is_past = (delays > 0)[..., None, None]
    read = np.flatnonzero((matrices * is_past).reshape(-1, size).any(axis=0))
    longest = delays.max(axis=-1)[..., None, None]
    count = _nodes_needed(matrices, is_past, longest)
    weights, slopes = past_weights(delays / longest[..., 0], count), chebyshev(count)[1]
    # The present of all variables, then each earlier node of those whose past is read.
    read = read if len(read) else np.zeros(1, int)
    generator = np.zeros((*delays.shape[:-1], *[size + count * len(read)] * 2), matrices.dtype)
    generator[..., :size, :size] = np.einsum("...k,...kij->...ij", weights[..., 0], matrices)
    earlier = np.einsum("...kn,...kij->...inj", weights[..., 1:], matrices[..., read])
    generator[..., :size, size:] = earlier.reshape(*earlier.shape[:-2], -1)
    moving = np.kron(slopes[1:], np.eye(len(read))) / longest
    generator[..., size:, read], generator[..., size:, size:] = np.split(moving, [len(read)], -1)
    return eigenvalues(generator, is_map=False)[..., : size + FURTHER_ROOTS]


def are_roots(values: np.ndarray, matrices: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """For one system: which values satisfy its characteristic equation."""
    factors = np.exp(
        np.minimum(-np.outer(values.real, delays), 200) - 1j * np.outer(values.imag, delays)
    )
    own = eigenvalues(np.einsum("vk,kij->vij", factors, matrices), is_map=False)
    sizes = np.abs(values) + 1 / delays.max()
    return np.abs(own - values[:, None]).min(axis=1) <= IS_ROOT * sizes


@functools.cache
def chebyshev(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Ages from 0 to 1; and the matrix that gives the slope in time at each, from their values."""
    ages = (1 - np.cos(np.pi * np.arange(count + 1) / count)) / 2
    weights = _barycentric(count)
    slopes = weights / weights[:, None] / (ages - ages[:, None] + np.eye(count + 1))
    return ages, slopes - np.diag(slopes.sum(axis=1))


def past_weights(ages: np.ndarray, count: int) -> np.ndarray:
    """Along a new last axis: how the value at each age is made of those at the nodes."""
    gaps = ages[..., None] - chebyshev(count)[0]
    terms = _barycentric(count) / np.where(gaps == 0, 1, gaps)
    terms = np.where((gaps == 0).any(axis=-1, keepdims=True), gaps == 0, terms)
    return terms / terms.sum(axis=-1, keepdims=True)


def _barycentric(count: int) -> np.ndarray:
    return (-1.0) ** np.arange(count + 1) * np.r_[0.5, np.ones(count - 1), 0.5]


def _nodes_needed(matrices: np.ndarray, is_past: np.ndarray, longest: np.ndarray) -> int:
    """Enough for the fastest oscillation that could grow, by a bound that no unit changes."""
    own = np.eye(matrices.shape[-1], dtype=bool) & ~is_past
    sizes = np.abs(np.where(own, matrices.imag, matrices)).sum(axis=-3)
    turning = np.abs(np.linalg.eigvals(sizes * longest)).max()
    return min(FEWEST_NODES + math.ceil(turning), MOST_NODES)

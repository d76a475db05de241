"""Sparse matrices for `diffuse` and `advect`, whose fastest modes would stall a Krylov method."""

from collections.abc import Callable
from typing import Any

import numpy as np

from popsim.dynamics.magnitudes import TINY
from popsim.dynamics.spatial import krylov
from popsim.dynamics.spatial.krylov import Estimate, LinearMap
from popsim.dynamics.spatial.system import SpatialSystem

SHIFT = 0.01  # of the local rates, which keeps a preconditioner clear of a bifurcation
FILTER_TIME = 0.25  # of the time in which the local equations act


def with_preconditioner(
    system: SpatialSystem, jacobian: LinearMap, fields: int, shift: float = 0
) -> tuple[LinearMap, LinearMap]:
    """The Jacobian, as a matrix if it can be; and a preconditioner, about the inverse of `shift`
    minus the Jacobian. Without transport, none is needed."""
    if not system.experiment.transports:
        return jacobian, lambda vector: vector
    matrix = as_matrix(system, jacobian, fields)
    inverse = _solver(matrix, shift or SHIFT * _local_rate(matrix, fields))
    return matrix.dot if system.is_sparse else jacobian, inverse


def leading_eigenvalue(
    system: SpatialSystem, apply: LinearMap, fields: int, drifts: bool
) -> Estimate:
    """For a Jacobian A that reads nearby cells only.

    1 / (1 - z + z^2 / 2) is close to exp(z) near 0, and falls to 0 far from there. So with z = A t,
    for a short time t, the least stable mode becomes the dominant one of a well-behaved operator.
    """
    matrix = as_matrix(system, apply, fields)
    own = len(system.local.variables) * system.experiment.habitat_cells
    rate = _local_rate(matrix[:own], fields)
    time = FILTER_TIME / max(rate, *(np.pi / system.delays[system.delays > 0]), 0)
    solve = _solver((_balanced(matrix, fields) if drifts else matrix) * time, 1 + 1j)
    found = krylov.leading_eigenvalue(
        lambda v: -2 * solve(v + 0j).imag, matrix.shape[0], True, drifts, in_full=True
    )
    value = (1 - np.sqrt(2 / found.value - 1 + 0j)) / time
    return Estimate(complex(value.real, abs(value.imag)), found.error)


def as_matrix(system: SpatialSystem, apply: LinearMap, fields: int) -> Any:
    return system.colouring(fields).matrix(
        lambda change: apply(change.ravel()).reshape(change.shape)
    )


def _local_rate(matrix: Any, fields: int) -> float:
    """How fast an even change in one field acts, apart from in the few cells at an edge."""
    evenly = np.eye(fields).repeat(matrix.shape[1] // fields, axis=0)
    responses = np.abs(matrix @ evenly).reshape(-1, matrix.shape[1] // fields, fields)
    least = 1e-9 * np.abs(matrix.data).max(initial=TINY)
    return float(max(np.percentile(responses, 75, axis=1).max(), least))


def _solver(matrix: Any, shift: complex) -> Callable[[np.ndarray], np.ndarray]:
    from popsim.engine.flows.stiff import shifted_solver

    return shifted_solver(matrix, shift)


def _balanced(matrix: Any, fields: int) -> Any:
    """The same eigenvalues, in units that grow downstream as the modes do.

    Under drift a mode spans many powers of ten, and round-off would decide the eigenvalues. The
    units' logarithms make the couplings between cells as nearly symmetric as least squares can.
    """
    from scipy import sparse

    sizes, size = abs(matrix), matrix.shape[0]
    pairs = sparse.triu(sizes.multiply(sizes.T != 0), 1).tocoo()
    cells = size // fields
    within = pairs.row // cells == pairs.col // cells
    rows, columns = pairs.row[within], pairs.col[within]
    if not len(rows):
        return matrix
    wanted = np.log(sizes[columns, rows] / pairs.data[within]) / 2
    # All fields share one unit in a cell, lest the couplings between them grow instead.
    links, ones = np.arange(len(rows)), np.ones(len(rows))
    differences = sparse.csr_array(
        (np.r_[ones, -ones], (np.r_[links, links], np.r_[columns, rows] % cells)),
        (len(rows), cells),
    )
    logs = _solver(-differences.T @ differences, 1e-12)(differences.T @ wanted)
    scaled = matrix.tocoo()
    scaled.data = scaled.data * np.exp(logs[scaled.col % cells] - logs[scaled.row % cells])
    return scaled

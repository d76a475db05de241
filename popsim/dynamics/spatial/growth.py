"""The growth rate of a population that is rare throughout its grid, and alone there."""

from typing import Any

import numpy as np

from popsim.dynamics.findings import Findings
from popsim.dynamics.growth import with_structure
from popsim.dynamics.spatial import krylov, sparse
from popsim.dynamics.spatial.profiles import has_drift, with_memory
from popsim.dynamics.spatial.system import SpatialSystem
from popsim.dynamics.spectrum import DISTINCT, Mode
from popsim.dynamics.system import LocalSystem
from popsim.errors import Notice
from popsim.spec.experiment import Experiment

MOST_DENSE = 4000  # unknowns, in a matrix that is formed for the sake of the two lists
SHIFT = 1e-9  # relative: how far from the eigenvalue the inverse iteration is done


def spatial_growth(experiment: Experiment) -> Findings:
    local = LocalSystem.of(experiment, averaged=True)
    system = SpatialSystem(experiment, local)
    n = len(local.variables)
    cells = experiment.habitat_cells
    apply, fields = with_memory(system, np.zeros((n, cells)), np.ones((n, 1)))
    drifts = has_drift(system)
    if system.is_sparse:
        found = sparse.leading_eigenvalue(system, apply, fields, drifts)
    else:
        found = krylov.leading_eigenvalue(apply, fields * cells, local.is_map, drifts, in_full=True)
    rate = abs(found.value) if local.is_map else found.value.real
    if n == 1:
        mode = Mode(rate, np.ones((1, 1)), np.ones((1, 1)), True)
    elif system.is_sparse or fields * cells <= MOST_DENSE:
        matrix = sparse.as_matrix(system, apply, fields) if system.is_sparse else None
        right, left, is_simple = _vectors(apply, matrix, fields * cells, rate)
        right, left = (v.reshape(fields, cells)[:n] for v in (right, left))
        mode = Mode(rate if local.is_map else found.value, right, left, is_simple)
    else:
        message = (
            f"stable_structure and reproductive_value are null: on a grid they are found for at "
            f"most {MOST_DENSE:,} classes times cells. Use fewer, or leave out `spatial`."
        )
        values = {"growth_rate": rate, "growth_rate_error": 0.0}
        return Findings(values, (Notice("no_stable_structure", message),))
    return with_structure(experiment.model, rate, np.arange(n), mode)


def _vectors(
    apply: krylov.LinearMap, matrix: Any, size: int, value: float
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The right and the left one by inverse iteration, and whether two starts both gave those."""
    from scipy.linalg import lu_factor, lu_solve
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    shift = value + SHIFT * (abs(value) or krylov.gain(apply, size))
    if matrix is None:
        dense = np.column_stack([shift * column - apply(column) for column in np.eye(size)])
        factors = lu_factor(dense, overwrite_a=True, check_finite=False)
    else:
        factors = splu((shift * eye_array(size) - matrix).tocsc())
    vectors = []
    for transposed in (False, True):
        pair = np.random.default_rng(0).uniform(0.1, 1, (size, 2))
        for _ in range(4):
            if matrix is None:
                pair = lu_solve(factors, pair, transposed, check_finite=False)
            else:
                pair = factors.solve(pair, "T" if transposed else "N")
            pair /= pair[np.abs(pair).argmax(axis=0), [0, 1]]
        vectors.append(pair)
    is_simple = all(np.ptp(pair, axis=1).max() < 10 * DISTINCT for pair in vectors)
    return vectors[0][:, 0], vectors[1][:, 0], is_simple

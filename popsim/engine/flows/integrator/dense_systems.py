"""Radau's linear systems for a model without a grid, by Gaussian elimination.

Each variable is taken in its own magnitude, so that one of 1e-200 is solved for as exactly as one
of 1. The complex system is written as a real one of twice the size.
"""

from popsim.engine.flows.integrator.cells import tail
from popsim.engine.flows.integrator.job import PROBE, SLOPES, START, TRIAL, Job
from popsim.engine.flows.integrator.methods import COMPLEX_SHIFT, REAL_SHIFT
from popsim.engine.flows.integrator.stages import LEAST_SCALE, evaluate_trial, vector
from popsim.native.portable import portable
from popsim.native.records import Floats

DIFFERENCE = 2.0**-24  # relative, for the Jacobian
SIGNED_SCALE = 1e-3  # of its peak: the least magnitude of a variable that may pass through 0
SHIFT, TWIST = COMPLEX_SHIFT.real, COMPLEX_SHIFT.imag


def factorise(job: Job) -> float:
    n, member, stiffness = job.variables, job.occupants[0], 0.0
    real, double, scales = job.matrices, tail(job.matrices, n * n), tail(job.matrices, 5 * n * n)
    for i in range(n):
        start, slope = vector(job, START, i, 0)[0], vector(job, SLOPES, i, 0)[0]
        least = SIGNED_SCALE * job.peaks[member * n + i] if job.least[i] < 0 else 0.0
        scales[i] = max(abs(start) if start else abs(slope), least, LEAST_SCALE)
        vector(job, TRIAL, i, 0)[0] = start
    for j in range(n):
        trial, start = vector(job, TRIAL, j, 0), vector(job, START, j, 0)[0]
        trial[0] = start + DIFFERENCE * scales[j]
        evaluate_trial(job, PROBE, 1)
        difference, trial[0] = (trial[0] - start) / scales[j], start
        for i in range(n):
            change = vector(job, PROBE, i, 0)[0] - vector(job, SLOPES, i, 0)[0]
            slope, own = change / scales[i] / difference, 1.0 if i == j else 0.0
            real[i * n + j], stiffness = REAL_SHIFT * own - slope, max(stiffness, abs(slope))
            upper, lower = 2 * n * i + j, 2 * n * (n + i) + j
            double[upper] = double[lower + n] = SHIFT * own - slope
            double[upper + n], double[lower] = -TWIST * own, TWIST * own
    _decompose(job, real, 0, n)
    _decompose(job, double, n, 2 * n)
    return stiffness


def solve(job: Job, first: int, count: int) -> None:
    n = job.variables
    scales, values = tail(job.matrices, 5 * n * n), tail(job.matrices, 5 * n * n + n)
    for k in range(count):
        for i in range(n):
            values[k * n + i] = vector(job, first + k, i, 0)[0] / scales[i]
    _substitute(job, job.matrices, 0, n, values)
    if count == 3:
        _substitute(job, tail(job.matrices, n * n), n, 2 * n, tail(values, n))
    for k in range(count):
        for i in range(n):
            vector(job, first + k, i, 0)[0] = values[k * n + i] * scales[i]


@portable
def _decompose(job: Job, matrix: Floats, first_pivot: int, n: int) -> None:
    """Into L and U, in place, with partial pivoting."""
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(matrix[i * n + k]) > abs(matrix[pivot * n + k]):
                pivot = i
        job.pivots[first_pivot + k] = pivot
        for j in range(k, n if pivot > k else k):
            matrix[k * n + j], matrix[pivot * n + j] = matrix[pivot * n + j], matrix[k * n + j]
        for i in range(k + 1, n):
            factor = matrix[i * n + k] = matrix[i * n + k] / matrix[k * n + k]
            for j in range(k + 1, n if factor else 0):
                matrix[i * n + j] -= factor * matrix[k * n + j]


@portable
def _substitute(job: Job, matrix: Floats, first_pivot: int, n: int, values: Floats) -> None:
    for k in range(n):
        pivot = job.pivots[first_pivot + k]
        values[k], values[pivot] = values[pivot], values[k]
        for i in range(k + 1, n):
            values[i] -= matrix[i * n + k] * values[k]
    for k in range(n - 1, -1, -1):
        for j in range(k + 1, n):
            values[k] -= matrix[k * n + j] * values[j]
        values[k] /= matrix[k * n + k]

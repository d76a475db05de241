"""Radau's steps on a grid, by SciPy's sparse solvers. Also the reference without a grid.

The Jacobian only guides Newton's iteration, so it need not be exact. Dispersal by a kernel is
lumped into the nearest cells, unless the grid is small enough for a full matrix.
"""

import math
from collections.abc import Callable
from concurrent.futures import Future

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from popsim.engine.flows.integrator import members, stages, stepping
from popsim.engine.flows.integrator.dense_systems import DIFFERENCE, SIGNED_SCALE
from popsim.engine.flows.integrator.job import PROBE, SLOPES, START, TRIAL, Job
from popsim.engine.flows.integrator.methods import COMPLEX_SHIFT, REAL_SHIFT
from popsim.native.records import Floats
from popsim.space.colouring import Colouring
from popsim.system import background, machine

WEAK = 0.3  # of the shift: coupling between cells up to which the iteration can do without it


class SparseSystems:
    job: Job

    def __init__(self, colouring: Colouring) -> None:
        self.colouring = colouring
        self.attempt: Future[None] | None = None

    def step(
        self, job: Job, times: Floats, samples: Floats, count: int, stop: float, rounds: int
    ) -> None:
        """As `stepping.step_implicitly`. But on a grid a step may take many seconds, so it is left
        to go on in the background, as the `attempt`, until a later call finds it done."""
        self.job = job
        if job.cells == 1:
            with machine.one_blas_thread():
                return stepping.step_implicitly(job, times, samples, count, stop, rounds)
        if self.attempt is None:
            members.seat(job, 0, 0)
            if not members.wants_step(job, 0, times, samples, count):
                return
            faded = stepping.prepare_implicit(job, stop)
            if job.lane_lengths[0] == 0:
                return
            self.attempt = background.start(self._attempt, faded)
        if background.finishes_soon(self.attempt):
            self.attempt.result()
            self.attempt = None
            stepping.conclude_implicit(job)

    def _attempt(self, faded: bool) -> None:
        with np.errstate(all="ignore"), machine.one_blas_thread():
            stepping.attempt_implicit(self.job, faded)
        del self.real, self.complex  # SuperLU frees memory only on the thread that took it

    def factorise(self) -> float:
        job, member = self.job, self.job.occupants[0]
        start, slopes = self._field(START), self._field(SLOPES)
        own = slice(member * job.variables, (member + 1) * job.variables)
        least = job.trace * job.sizes[own] + SIGNED_SCALE * job.peaks[own] * (job.least < 0)
        scales = np.abs(np.where(start, start, slopes)) + least[:, None] + stages.LEAST_SCALE

        def probed(nudged: np.ndarray | float) -> np.ndarray:
            self._field(TRIAL)[...] = start + DIFFERENCE * scales * nudged
            stages.evaluate_trial(job, PROBE, 1)
            return self._field(PROBE)

        # Afresh: `slopes` were rounded otherwise, and that would fill the matrix with noise.
        plain = probed(0).copy()
        matrix = self.colouring.matrix(
            lambda nudged: (probed(nudged) - plain) / scales / DIFFERENCE
        )
        jacobian, self.scales = matrix.tocoo(), scales
        sizes, apart = np.abs(jacobian.data), (jacobian.row - jacobian.col) % job.cells != 0
        coupling = np.bincount(jacobian.row, sizes * apart, minlength=1).max()
        if coupling < WEAK * REAL_SHIFT:
            jacobian.data[apart] = 0
            jacobian.eliminate_zeros()
        self.real, self.complex = (
            shifted_solver(jacobian, shift) for shift in (REAL_SHIFT, COMPLEX_SHIFT)
        )
        return float(np.nan_to_num(sizes.max(initial=0) + coupling))

    def solve(self, first: int, count: int) -> None:
        real, *pair = (self._field(first + index) for index in range(count))
        real[...] = self.real((real / self.scales).ravel()).reshape(real.shape) * self.scales
        if pair:
            target = pair[0] / self.scales + 1j * (pair[1] / self.scales)
            solution = self.complex(target.ravel()).reshape(real.shape)
            pair[0][...], pair[1][...] = solution.real * self.scales, solution.imag * self.scales

    def _field(self, index: int) -> np.ndarray:
        """(variable, cell), of lane 0."""
        job = self.job
        vector = job.vectors[index * job.size :][: job.variables * job.span]
        return vector.reshape(job.variables, job.span)[:, : job.cells]


def shifted_solver(
    jacobian: sparse.coo_array, shift: complex
) -> Callable[[np.ndarray], np.ndarray]:
    """Solves (shift - jacobian) x = target. If that cannot be factorised, x is NaN."""
    matrix = (shift * sparse.eye_array(jacobian.shape[0]) - jacobian).tocsc()
    try:  # ordered by the symmetric pattern, and pivoting only if it must, the factors stay sparse
        if np.isfinite(matrix.data).all():
            return splu(matrix, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True}).solve
    except RuntimeError:  # it is singular
        pass
    return lambda target: target * math.nan

"""Continuous time: the model's rates, integrated adaptively from one reporting step to the next.

Each step starts the integrator afresh, so a run does not depend on where it was paused. Without a
grid LSODA integrates, and copes with stiffness. On a grid its dense Jacobian would be too large,
so the explicit DOP853 does: a stiff model is then slow, but still right.
"""

import warnings
from functools import cached_property

import numpy as np

from popsim.engine.densities import DensityStepper
from popsim.engine.history import NEXT
from popsim.system import machine

# Local errors add up and are amplified, so these are far below the 1e-8 that is promised.
LOCAL_TOLERANCE, GRID_TOLERANCE = 1e-12, 1e-10
MOST_SUBSTEPS = 100_000


class FlowStepper(DensityStepper):
    def time_of(self, step: int) -> float:
        return step * self.experiment.dt

    def advance(self, step: int, log: np.ndarray) -> int:
        for index, row in enumerate(log):
            if not self._integrate(self.time_of(step + index), self.time_of(step + index + 1)):
                row[...] = np.nan
                return index
            self.summarise(row, self.density)
        return len(log)

    def _integrate(self, start: float, end: float) -> bool:
        """Move the state on; or leave it, and say why not in `trouble`."""
        before = np.stack(self._fields)
        method = self._on_grid if self.experiment.grid.shape else self._local
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            can_start = np.isfinite(self.rates(start, before)).all()
            after = method(before, start, end) if can_start else None
        finite = after is not None and np.isfinite(after).all()
        if after is not None and finite:
            variables = len(self.experiment.model.variables)
            after = after.reshape(before.shape)
            after[:variables][np.abs(after[:variables]) < self.experiment.settings.floor] = 0
        else:
            # The integrator's last try shows which variable ran away.
            names = list(self.history.buffers)
            speeds = [np.nan_to_num(np.abs(rate).max(), nan=np.inf) for rate in self._outputs]
            self.trouble = names[int(np.argmax(speeds))]
            after = before
        self._set(after)
        return bool(finite)

    def _set(self, state: np.ndarray) -> None:
        for field, values in zip(self._fields, state.reshape(len(self._fields), -1), strict=True):
            field.ravel()[:] = values

    def rates(self, t: float, state: np.ndarray) -> np.ndarray:
        self._set(state)
        self.step.compute(t)
        return np.concatenate(self._outputs)

    def _local(self, state: np.ndarray, start: float, end: float) -> np.ndarray | None:
        from scipy.integrate import ODEintWarning, odeint

        # All but purely relative, since a population of 1e-30 may yet recover.
        size = np.abs(state.ravel())
        absolute = np.maximum(1e-24 * np.where(size > 0, size, size.max() or 1), 1e-300)
        try:
            # That warning is odeint's only documented way of saying that it failed.
            with warnings.catch_warnings(action="error", category=ODEintWarning):
                path, report = odeint(
                    self.rates,
                    state.ravel(),
                    [start, end],
                    tfirst=True,
                    rtol=LOCAL_TOLERANCE,
                    atol=absolute,
                    tcrit=[end],
                    mxstep=MOST_SUBSTEPS,
                    full_output=True,
                )
        except ODEintWarning:
            return None
        # At a blow-up LSODA can stop short and still report success.
        arrived = report["tcur"][-1] >= end - 1e-12 * max(end, end - start)
        return path[-1] if arrived else None

    def _on_grid(self, state: np.ndarray, start: float, end: float) -> np.ndarray | None:
        from scipy.integrate import DOP853

        peaks = np.abs(state).reshape(len(state), -1).max(axis=1)
        scales = np.maximum(np.where(peaks > 0, peaks, peaks.max() or 1), 1e-280)
        absolute = np.repeat(1e-3 * GRID_TOLERANCE * scales, state[0].size)
        with machine.one_blas_thread():
            solver = DOP853(
                self.rates, start, state.ravel(), end, rtol=GRID_TOLERANCE, atol=absolute
            )
            for _ in range(MOST_SUBSTEPS):
                if solver.status != "running":
                    break
                solver.step()
        return solver.y if solver.status == "finished" else None

    @cached_property
    def _fields(self) -> list[np.ndarray]:
        return [self.history.field(variable) for variable in self.history.buffers]

    @cached_property
    def _outputs(self) -> list[np.ndarray]:
        return [self.history.field(variable, NEXT).ravel() for variable in self.history.buffers]

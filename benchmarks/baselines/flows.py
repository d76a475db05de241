"""Continuous time in SciPy, diffrax, numbalsoda, py-pde and jitcdde.

Each takes a tolerance, so that it can be matched to popsim's accuracy. What has to be compiled is
compiled once, and outside the time that is measured.
"""

import functools
import warnings
from typing import Any

import numpy as np
from scipy.integrate import odeint

START = 0.5, 0.2  # prey and predators
TAIL = 100  # steps that are kept, as in a sweep


def _predation(state: np.ndarray, _: float, capacity: float) -> tuple[float, float]:
    prey, predators = state.tolist()
    eaten = prey * predators / (1 + prey)
    return prey * (1 - prey / capacity) - eaten, eaten - 0.5 * predators


def _times(steps: int) -> np.ndarray:
    return np.r_[0.0, np.arange(steps + 1 - TAIL, steps + 1)]


def odeint_loop(capacities: np.ndarray, steps: int, tolerance: float) -> np.ndarray:
    """The prey at the last steps, for each capacity."""
    options = {"rtol": tolerance, "atol": tolerance / 1000, "mxstep": 10**7}
    return np.array(
        [
            odeint(_predation, START, _times(steps), (k,), **options)[1:, 0]
            for k in capacities.tolist()
        ]
    )


@functools.cache
def _lsoda_loop() -> Any:
    import numba
    from numbalsoda import lsoda, lsoda_sig

    @numba.cfunc(lsoda_sig)
    def rates(t: float, u: Any, du: Any, p: Any) -> None:
        eaten = u[0] * u[1] / (1 + u[0])
        du[0], du[1] = u[0] * (1 - u[0] / p[0]) - eaten, eaten - 0.5 * u[1]

    address = rates.address

    @numba.njit
    def loop(capacities: np.ndarray, times: np.ndarray, tolerance: float) -> np.ndarray:
        prey = np.empty((len(capacities), TAIL))
        for i in range(len(capacities)):
            path, _ = lsoda(
                address,
                np.array(START),
                times,
                capacities[i : i + 1],
                tolerance,
                tolerance / 1000,
                10**7,
            )
            prey[i] = path[1:, 0]
        return prey

    return loop


def lsoda_loop(capacities: np.ndarray, steps: int, tolerance: float) -> np.ndarray:
    return _lsoda_loop()(capacities, _times(steps), tolerance)


@functools.cache
def _diffrax_batch(steps: int) -> Any:
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)

    def rates(t: Any, state: Any, capacity: Any) -> Any:
        eaten = state[0] * state[1] / (1 + state[0])
        return state[0] * (1 - state[0] / capacity) - eaten, eaten - 0.5 * state[1]

    def solve(capacity: Any, tolerance: Any) -> Any:
        return diffrax.diffeqsolve(
            diffrax.ODETerm(rates),
            diffrax.Dopri8(),
            0,
            steps,
            None,
            START,
            capacity,
            saveat=diffrax.SaveAt(ts=_times(steps)[1:]),
            stepsize_controller=diffrax.PIDController(tolerance, tolerance / 1000),
            adjoint=diffrax.ForwardMode(),
            max_steps=None,
        ).ys[0]

    return jax.jit(jax.vmap(solve, (0, None)))


def diffrax_batch(capacities: np.ndarray, steps: int, tolerance: float) -> np.ndarray:
    return np.array(_diffrax_batch(steps)(capacities, tolerance))


@functools.cache
def _pde_stepper(rates: tuple[tuple[str, str], ...], side: int, dx: float, tolerance: float) -> Any:
    import pde

    grid = pde.CartesianGrid([[0, side * dx]] * 2, side, periodic=True)
    state = pde.FieldCollection([pde.ScalarField(grid) for _ in rates])
    solver = pde.RungeKuttaSolver(
        pde.PDE(dict(rates)), backend="numba", adaptive=True, tolerance=tolerance
    )
    return state, solver, solver.make_stepper(state, 1e-3)


def py_pde(
    rates: dict[str, str], start: np.ndarray, dx: float, end: float, tolerance: float
) -> np.ndarray:
    """On a periodic square, with its adaptive Runge-Kutta solver."""
    state, solver, stepper = _pde_stepper(tuple(rates.items()), start.shape[-1], dx, tolerance)
    state.data[...], solver.info["dt"] = start, 1e-3
    stepper(state, 0.0, end)
    return state.data.copy()


@functools.cache
def _mackey_glass() -> Any:
    from jitcdde import jitcdde, t, y

    past = y(0, t - 7)
    equation = jitcdde([0.2 * past / (1 + past**10) - 0.1 * y(0)], verbose=False)
    equation.compile_C(simplify=False, do_cse=False)
    return equation


def jitcdde_run(end: float, tolerance: float) -> np.ndarray:
    """Mackey and Glass's equation on its cycle, at the last whole times."""
    equation = _mackey_glass()
    with warnings.catch_warnings(action="ignore"):
        equation.purge_past()
        equation.constant_past([0.5])
        equation.set_integration_parameters(rtol=tolerance, atol=tolerance / 1000, first_step=1e-3)
        equation.adjust_diff(1e-9)
        return np.array([equation.integrate(time)[0] for time in _times(int(end))[1:]])

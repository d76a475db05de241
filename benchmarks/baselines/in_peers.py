"""JAX, pynamical and pynamicalsys."""

import functools
from typing import Any

import numpy as np

from benchmarks.baselines.in_numpy import lattice_step, to_neighbours


@functools.cache
def _jax_loop(params: tuple[float, ...]) -> Any:
    import jax

    jax.config.update("jax_enable_x64", True)
    move = functools.partial(to_neighbours, xp=jax.numpy)

    def step(_: int, state: Any) -> Any:
        return lattice_step(state, list(params), move, jax.numpy)

    return jax.jit(lambda state, steps: jax.lax.fori_loop(0, steps, step, state))


def jax_lattice(_: str, start: np.ndarray, steps: int, params: list[float]) -> np.ndarray:
    return np.array(_jax_loop(tuple(params))(tuple(start), steps))


def pynamical_orbits(low: float, high: float, count: int, steps: int) -> np.ndarray:
    """The last 100 values for each growth rate, from 0.3. It compiles anew at every call."""
    import pynamical

    table = pynamical.simulate(pynamical.logistic_map, 100, low, high, count, steps - 99, 0.3)
    return table.to_numpy().T


@functools.cache
def _pynamical_loop(low: float, high: float, count: int, steps: int) -> Any:
    from pynamical import pynamical

    return pynamical.make_jit_simulator(
        pynamical.logistic_map, 100, low, high, count, steps - 99, 0.3
    )


def pynamical_loop_orbits(low: float, high: float, count: int, steps: int) -> np.ndarray:
    """Its inner loop alone, compiled beforehand."""
    return _pynamical_loop(low, high, count, steps)()[:, 1].reshape(count, 100)


def pynamicalsys_orbits(low: float, high: float, count: int, steps: int) -> np.ndarray:
    from pynamicalsys import DiscreteDynamicalSystem

    system = DiscreteDynamicalSystem(model="logistic map")
    return system.bifurcation_diagram(
        0.3, 0, (low, high, count), steps, transient_time=steps - 100
    )[1]

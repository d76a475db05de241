"""Continuous time, at equal accuracy.

Each peer gets the loosest tolerance, in steps of half a power of ten, at which it is as close as
popsim to a far tighter solution; or, if it has none such, the tightest that is tried.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import popsim
from benchmarks.baselines import flows as peers
from benchmarks.timing import Row, ratios

PREDATION = {
    "state": ["N", "P"],
    "params": {"K": 4},
    "let": {"eaten": "N * P / (1 + N)"},
    "rate": {"N": "N * (1 - N / K) - eaten", "P": "eaten - 0.5 * P"},
}
# Each: its rates with L(V) for a Laplacian, its start, dx, and the time for which it runs.
PLANES = {
    "Fisher": ({"N": "N * (1 - N) + L(N)"}, {"N": "exp(-r2 / 8)"}, 0.5, 25),
    "Gray-Scott": (
        {
            "U": "0.16 * L(U) - U * V**2 + 0.035 * (1 - U)",
            "V": "0.08 * L(V) + U * V**2 - 0.095 * V",
        },
        {"U": "1 - exp(-r2 / 200) / 2", "V": "exp(-r2 / 200) / 4"},
        1.0,
        500,
    ),
}


def matched(
    peer: Callable[[float], np.ndarray],
    ours: np.ndarray,
    exact: np.ndarray,
    powers: tuple[int, int] = (3, 13),
) -> tuple[Callable[[], object], str]:
    """The peer at its tolerance, and that accuracy in words."""
    error = np.abs(ours - exact).max()
    for tolerance in 10.0 ** -np.arange(powers[0], powers[1] + 0.1, 0.5):
        if np.abs(peer(tolerance) - exact).max() <= error:
            break
    return partial(peer, tolerance), f"error {error:.0e}"


def ode_sweep() -> Iterator[Row]:
    """From a stable point, through the Hopf point at K = 3, to large cycles."""
    capacities, steps = np.linspace(1.5, 6, 1000), 1000
    start = dict(zip("NP", peers.START, strict=True))
    spec = {
        "model": PREDATION,
        "initial": start,
        "steps": steps,
        "sweep": {"K": capacities.tolist()},
    }
    ours, some = partial(popsim.sweep, spec), slice(None, None, 37)
    exact, found = (
        peers.diffrax_batch(capacities[some], steps, 1e-14),
        ours().series["total_N"][some],
    )
    for name, peer, goal in (
        ("an `odeint` loop", peers.odeint_loop, 10),
        ("diffrax under `vmap`", peers.diffrax_batch, 1),
        ("a compiled LSODA loop", peers.lsoda_loop, 1),
    ):
        trial, accuracy = matched(partial(peer, capacities[some], steps), found, exact)
        theirs = partial(peer, capacities, steps, *trial.args[2:])
        theirs()
        [gain] = ratios(ours, theirs, rounds=3)
        yield Row(
            f"predators and prey: 1,000 points to t = 1,000, {accuracy}",
            f"speed against {name}",
            gain,
            least=goal,
        )


def plane_spec(name: str, side: int) -> dict[str, object]:
    rates, start, dx, end = PLANES[name]
    return {
        "model": {
            "state": list(rates),
            "rate": {v: r.replace(f"L({v})", f"diffuse({v}, 1)") for v, r in rates.items()},
        },
        "define": {"r2": "x^2 + y^2"},
        "space": {
            "extent": [[-side * dx / 2, side * dx / 2]] * 2,
            "dx": dx,
            "boundary": "periodic",
        },
        "initial": start,
        "dt": end / 10,
        "steps": 10,
    }


def diffusion() -> Iterator[Row]:
    for name, (rates, _, dx, end) in PLANES.items():
        runs = (partial(popsim.run, popsim.load(plane_spec(name, side))) for side in (256, 81, 810))
        ours, small, large = runs
        ours(Path("flow.h5"), force=True)
        with popsim.open_result("flow.h5") as result:
            start, found = np.array([result[v][[0, -1]] for v in rates]).swapaxes(0, 1)
        equations = {v: rate.replace("L(", "laplace(") for v, rate in rates.items()}
        solve = partial(peers.py_pde, equations, start, dx, end)
        theirs, accuracy = matched(solve, found, solve(1e-10), (4, 8))
        gain, tenth, tenfold = ratios(ours, theirs, small, large, rounds=3)
        yield Row(f"{name}, 256 x 256, {accuracy}", "speed against py-pde", gain, least=3)
        yield Row(f"{name}, 256 x 256", "time against a tenth of the cells", 1 / tenth, most=15)
        yield Row(f"{name}, 810 x 810", "time against a tenth of the cells", tenfold, most=15)


def delay() -> Iterator[Row]:
    model = {"state": ["N"], "rate": {"N": "0.2 * lag(N, 7) / (1 + lag(N, 7)^10) - 0.1 * N"}}
    spec = {"model": model, "initial": {"N": 0.5}, "steps": 10_000}
    found = popsim.sweep(spec).series["total_N"].ravel()
    solve = partial(peers.jitcdde_run, 10_000)
    theirs, accuracy = matched(solve, found, solve(1e-13), (3, 12))
    [gain] = ratios(partial(popsim.run, popsim.load(spec)), theirs)
    yield Row(f"Mackey-Glass to t = 10,000, {accuracy}", "speed against jitcdde", gain, least=1)

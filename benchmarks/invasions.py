"""Integrodifference models."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

import popsim
from benchmarks.baselines import in_numpy
from benchmarks.baselines.convolution import by_rfft, exp_power_weights, plane_weights
from benchmarks.timing import Row, command, on_cores, peak_bytes, ratios
from popsim.formats.yaml.writer import dump

# Each with its density in the plane, and its goal.
KERNELS = {
    "Laplace": ({"kernel": "laplace", "scale": 1}, lambda r: np.exp(-r) / (2 * np.pi), 1),
    "`exp_power` of shape 1.5": (
        {"kernel": "exp_power", "scale": 1, "shape": 1.5},
        lambda r: np.exp(-(r**1.5)) / (np.pi * special.gamma(1 + 2 / 1.5)),
        1,
    ),
    "`student_t` with `df` 3": (
        {"kernel": "student_t", "scale": 1, "df": 3},
        lambda r: (1 + r * r / 3) ** -2.5 / (2 * np.pi),
        1,
    ),
    "`student_t` with `df` 8": (
        {"kernel": "student_t", "scale": 1, "df": 8},
        lambda r: (1 + r * r / 8) ** -5 / (2 * np.pi),
        1,
    ),
    "Gaussian": ({"kernel": "gaussian", "sd": 1}, lambda r: np.exp(-r * r / 2) / (2 * np.pi), 3),
}


def block(cells: int, dx: float, width: float = 1) -> np.ndarray:
    return 1.0 * (np.abs(np.arange(cells) - (cells - 1) / 2) * dx < width / 2)


def line() -> Iterator[Row]:
    for cells, sigma, steps, goal in (
        (2000, 0.35, 100, 3),
        (2000, 0.35, 2000, 5),
        (10**5, 0, 12, 50),
    ):
        changes = {"sigma": sigma, "steps": steps, "space.extent": [-cells / 20, cells / 20]}
        ours = partial(popsim.run, popsim.load({"model": "ide_allee"}, changes))
        kernel = 0.95 * exp_power_weights(cells, 0.1, 2) + 0.05 * exp_power_weights(cells, 0.1, 0.5)
        # Without an Allee effect the population would grow from an FFT's round-off.
        disperse = (
            by_rfft(kernel, (cells,)) if sigma else partial(np.convolve, v=kernel, mode="valid")
        )
        theirs = partial(in_numpy.ide_allee, 0.7 * block(cells, 0.1), steps, sigma, disperse)
        np.testing.assert_allclose(ours().metrics["final_total_N"], theirs().sum() * 0.1, 1e-9)
        [gain] = ratios(ours, theirs, rounds=15 if sigma else 1)
        work = f"`ide_allee`, {cells:,} cells, {steps:,} steps{'' if sigma else ', `sigma: 0`'}"
        against = "`rfft`" if sigma else "`numpy.convolve`"
        yield Row(work, f"speed against {against}", gain, least=goal)


def invasion(kernel: object, side: int, **changes: object) -> dict[str, object]:
    equation = {"N": "disperse(2 * N / (1 + N), k)"}
    return {
        "model": {"state": ["N"], "dispersal": {"k": kernel}, "next": equation},
        "space": {"extent": [[-side / 4, side / 4]] * 2, "dx": 0.5},
        "initial": {"N": {"shape": "block", "width": 2}},
        "steps": 30,
        **changes,
    }


def plane() -> Iterator[Row]:
    start = np.outer(block(512, 0.5, 2), block(512, 0.5, 2))
    for name, (kernel, density, goal) in KERNELS.items():
        ours = partial(popsim.run, popsim.load(invasion(kernel, 512)))
        disperse = by_rfft(plane_weights(density, 512, 0.5), start.shape)
        theirs = partial(in_numpy.beverton_holt, start, 30, disperse)
        np.testing.assert_allclose(ours().metrics["final_total_N"], theirs().sum() / 4, 1e-3)
        [gain] = ratios(ours, theirs, rounds=7)
        yield Row(f"Beverton-Holt, 512 x 512, {name}", "speed against `rfft2`", gain, least=goal)
        if name == "Laplace":
            exact = popsim.load(invasion(kernel, 512), {"space.tails": "exact"})
            [cost] = ratios(ours, partial(popsim.run, exact), rounds=3)
            yield Row("the same with `tails: exact`", "time against the default", cost)


def allee(side: int, **changes: object) -> dict[str, object]:
    space = {"extent": [[-side / 8, side / 8]] * 2, "dx": 0.25}
    return {"model": "ide_allee", "params": {"sigma": 0.02}, "space": space, "steps": 20, **changes}


def large_plane() -> Iterator[Row]:
    event = {"events": [{"at": 5, "multiply": {"N": 0.9}}]}
    specs = allee(1024), allee(324), allee(1024, **event)
    ours, small, disturbed = (partial(popsim.run, popsim.load(spec)) for spec in specs)
    ours(), small()
    tenth, cost = ratios(ours, small, disturbed, rounds=3)
    work = "`ide_allee`, 1024 x 1024"
    yield Row(work, "time against a tenth of the cells", 1 / tenth, most=15)
    yield Row(f"{work}, with one event", "time against none", cost, most=1.2)
    peak = peak_bytes(command("run", dump(specs[0])))
    yield Row(work, "peak memory", peak / 1e6, most=1000, unit=" MB")

    def on(cores: int) -> popsim.Result:
        with on_cores(cores):
            return ours()

    assert on(1) == on(2)
    [gain] = ratios(partial(on, 2), partial(on, 1))
    yield Row(f"{work}, two cores", "speed against one core", gain, least=1.7)

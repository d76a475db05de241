"""Integrodifference models."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

import popsim
from benchmarks.baselines import in_numpy
from benchmarks.timing import Row, command, peak_bytes, ratios
from popsim.formats.yaml.writer import dump


def block(cells: int, dx: float) -> np.ndarray:
    return 1.0 * (np.abs(np.arange(cells) - (cells - 1) / 2) * dx < 0.5)


def line() -> Iterator[Row]:
    for cells, sigma, steps, convolve, name, goal in (
        (2000, 0.35, 100, in_numpy.by_fft, "`scipy.signal.fftconvolve`", 3),
        (2000, 0.35, 2000, in_numpy.by_fft, "`scipy.signal.fftconvolve`", 3),
        (100_000, 0, 12, in_numpy.by_sums, "`numpy.convolve`", 50),
    ):
        changes = {"sigma": sigma, "steps": steps, "space.extent": [-cells / 20, cells / 20]}
        ours = partial(popsim.run, popsim.load({"model": "ide_allee"}, changes))
        start, kernel = 0.7 * block(cells, 0.1), in_numpy.seed_kernel(cells)
        theirs = partial(in_numpy.ide_allee, start, kernel, steps, sigma, convolve)
        np.testing.assert_allclose(ours().metrics["final_total_N"], theirs().sum() * 0.1, 1e-9)
        [gain] = ratios(ours, theirs, rounds=7 if sigma else 1)
        work = f"`ide_allee`, {cells:,} cells, {steps:,} steps{'' if sigma else ', `sigma: 0`'}"
        yield Row(work, f"speed against {name}", gain, least=goal)


def plane_spec(side: int, **changes: object) -> dict[str, object]:
    return {
        "model": "ide_allee",
        "space": {"extent": [[-side / 8, side / 8]] * 2, "dx": 0.25},
        "steps": 20,
        **changes,
    }


def plane_kernels(side: int) -> dict[str, tuple[dict[str, object], np.ndarray]]:
    """Each case's changes to the spec, and its weights as far out as they are worth keeping."""
    edges = (np.arange(-24, 26) - 0.5) * 0.25
    gaussian = np.diff(special.ndtr(edges))

    def radial(shape: float, reach: int) -> np.ndarray:
        # Gauss-Legendre points in each cell; what the cusp makes them miss goes in the middle.
        points, weights = np.polynomial.legendre.leggauss(4)
        x = (np.arange(reach + 1)[:, None] + points / 2) * 0.25
        density = np.exp(-(np.hypot(x[:, :, None, None], x) ** shape))
        quarter = np.einsum("aibj,i,j->ab", density, weights, weights) / 4 * 0.25**2
        quarter *= shape / (2 * np.pi * special.gamma(2 / shape))
        return np.pad(quarter, (reach, 0), mode="reflect")

    laplace = {"seeds": {"kernel": "laplace", "scale": 1}}
    return {
        "default kernel": ({}, 0.95 * radial(2, side - 1) + 0.05 * radial(0.5, side - 1)),
        "Gaussian, exact tails": (
            {"params": {"sigma": 0}, "dispersal": {"seeds": {"kernel": "gaussian", "sd": 1}}},
            np.outer(gaussian, gaussian),
        ),
        "Laplace, exact tails": ({"params": {"sigma": 0}, "dispersal": laplace}, radial(1, 120)),
    }


def plane() -> Iterator[Row]:
    start = 0.7 * np.outer(block(1024, 0.25), block(1024, 0.25))
    for name, (changes, kernel) in plane_kernels(1024).items():
        sigma = 0 if changes else 0.02
        changes = {"params": {"sigma": sigma}, **changes}
        ours, small = (
            partial(popsim.run, popsim.load(plane_spec(side, **changes))) for side in (1024, 324)
        )
        theirs = partial(in_numpy.ide_allee, start, kernel, 20, sigma, in_numpy.by_fft)
        np.testing.assert_allclose(ours().metrics["final_total_N"], theirs().sum() / 16, 1e-3)
        small()
        gain, tenth = ratios(ours, theirs, small, rounds=3)
        work = f"`ide_allee`, 1024 x 1024, {name}"
        yield Row(work, "speed against `scipy.signal.fftconvolve`", gain, least=2)
        yield Row(work, "time against a tenth of the cells", 1 / tenth, most=15)
        peak = peak_bytes(command("run", dump(plane_spec(1024, **changes))))
        yield Row(work, "peak memory", peak / 1e6, most=1000, unit=" MB")

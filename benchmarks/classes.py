"""Stages, sizes and patches. Each script builds its matrices once, and leaves products to BLAS."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import integrate

import popsim
from benchmarks.baselines.convolution import by_recursions
from benchmarks.baselines.zoo_maps import centres
from benchmarks.timing import Row, first_run, ratios
from popsim.formats.yaml.writer import dump

LINE = {
    "space": {"extent": [-200, 200], "dx": 0.2},
    "metrics": {"wave_speed": {"level": 0.01}},
}
SEEDS = {"seeds": {"kernel": "laplace", "scale": 0.25}}
SURVIVAL = np.diag([0.3, 0.2, 0.3, 0.4, 0.5, 0.6]) + np.diag([0.2, 0.3, 0.3, 0.3, 0.3], -1)
FERTILITY = np.outer([0.8, 0.2, 0, 0, 0, 0], [0, 0, 0, 2, 10, 30])


def compared(work: str, spec: dict, script: Callable[[], float], goal: float | None) -> Row:
    ours = partial(popsim.run, popsim.load(spec))
    np.testing.assert_allclose(ours().metrics["final_mean_N"], script(), 1e-6)
    [gain] = ratios(ours, script, rounds=9)
    return Row(work, "speed against NumPy with BLAS", gain, least=goal)


def invade(start: np.ndarray, steps: int, step: Callable, width: float = 1) -> float:
    n, fronts = np.outer(start, abs(centres(-200, 200, 0.2)) < 1), []
    for _ in range(steps):
        total = width * n.sum(axis=0)
        fronts.append((total > 0.01).argmax())
        n = step(n, total)
    return width * n.sum(axis=0).mean()


def stages() -> Iterator[Row]:
    """Only the two stages that are born disperse, in the script too."""
    matrices = {"T": SURVIVAL, "F": FERTILITY}
    model = {
        "classes": {"stage": 6},
        "state": {"N": {"over": "stage"}},
        "params": {k: {"over": ["stage"] * 2, "default": m.tolist()} for k, m in matrices.items()},
        "dispersal": SEEDS,
        "next": {"N": "T @ N + disperse(F @ N, seeds) / (1 + sum(N))"},
    }
    spec = {"model": model, "initial": {"N": {"shape": "block", "width": 2}}, "steps": 1000, **LINE}
    move = by_recursions(0.25, 0.2)

    def step(n: np.ndarray, total: np.ndarray) -> np.ndarray:
        new = SURVIVAL @ n
        new[:2] += [move(born) for born in FERTILITY[:2] @ n] / (1 + total)
        return new

    script = partial(invade, np.ones(6), 1000, step)
    yield compared("6 stages, 2,000 cells, 1,000 steps", spec, script, 3)


def sized(count: int, **keys: object) -> dict:
    recruits = "disperse(sum(2 * logistic(size - 4) * N), seeds) / (1 + sum(N))"
    model = {
        "classes": {"size": {"from": -1, "to": 9, "cells": count}},
        "state": {"N": {"over": "size"}},
        "dispersal": SEEDS,
        "let": {"growth": "normal_density(size, 1.2 + 0.75 * from(size), 0.5)"},
        "next": {"N": f"(0.8 * growth) @ N + {recruits} * normal_density(size, 1, 0.4)"},
    }
    return {"model": model, "initial": {"N": {"shape": "block", "width": 2}}, **LINE, **keys}


def sizes() -> Iterator[Row]:
    z, move = centres(-1, 9, 0.05), by_recursions(0.25, 0.2)
    growth = 0.04 * np.exp(-2 * (z[:, None] - 1.2 - 0.75 * z) ** 2) / np.sqrt(np.pi / 2)
    seeds = 0.1 / (1 + np.exp(4 - z))
    seedlings = np.exp(-((z - 1) ** 2) / 0.32) / np.sqrt(0.32 * np.pi)

    def step(n: np.ndarray, total: np.ndarray) -> np.ndarray:
        new = growth @ n
        new += np.outer(seedlings, move(seeds @ n) / (1 + total))
        return new

    script = partial(invade, np.ones(200), 200, step, 0.05)
    yield compared("200 sizes, 2,000 cells, 200 steps", sized(200, steps=200), script, 1)


def network(count: int, form: str) -> tuple[dict, np.ndarray]:
    """A spec, and the east, north and area of its patches."""
    table = np.random.default_rng(0).uniform([0, 0, 0.5], [count**0.5, count**0.5, 2], (count, 3))
    path = Path(f"patches{count}.csv").absolute()
    np.savetxt(path, table, delimiter=",", header="east,north,area", comments="")
    distance = "hypot(patch.east - from(patch.east), patch.north - from(patch.north))"
    change = "0.05 * (links @ N) * (1 - N) - 0.2 / patch.area * N"
    model = {
        "classes": {"patch": {"file": str(path)}},
        "state": {"N": {"over": "patch"}},
        "let": {"links": f"from(patch.area) * exp(-{distance})"},
        form: {"N": change if form == "rate" else f"N + {change}"},
    }
    return {"model": model, "initial": {"N": 0.1}, "steps": 500}, table.T


def patches() -> Iterator[Row]:
    """Here building the matrix is part of the work, on both sides."""
    spec, (east, north, area) = network(2000, "next")

    def rates() -> Callable[[np.ndarray], np.ndarray]:
        links = 0.05 * area * np.exp(-np.hypot(east - east[:, None], north - north[:, None]))
        return lambda n: links @ n * (1 - n) - 0.2 / area * n

    def stepped() -> float:
        n, change = np.full(2000, 0.1), rates()
        for _ in range(500):
            n = n + change(n)
        return n.sum()

    def integrated() -> float:
        change, start = rates(), np.full(2000, 0.1)
        path = integrate.solve_ivp(
            lambda _, n: change(n), [0, 100], start, "DOP853", rtol=1e-9, atol=1e-12
        )
        return path.y[:, -1].sum()

    flow = network(2000, "rate")[0] | {"steps": 100}
    for work, written, script, goal in (
        ("500 steps", spec, stepped, 1),
        ("to t = 100", flow, integrated, None),
    ):

        def ours(written: dict = written) -> float:
            return popsim.run(written).metrics["final_total_N"]

        np.testing.assert_allclose(ours(), script(), 1e-6)
        [gain] = ratios(ours, script, rounds=5)
        yield Row(f"2,000 patches, {work}", "speed against NumPy with BLAS", gain, least=goal)


def first_runs() -> Iterator[Row]:
    specs = {f"{count:,} sizes, 2,000 cells": sized(count, steps=10) for count in (20, 200, 1000)}
    specs["2,000 patches"] = network(2000, "next")[0] | {"steps": 10}
    for name, spec in specs.items():
        yield Row("first run on an empty cache", name, first_run(dump(spec)), most=5, unit=" s")

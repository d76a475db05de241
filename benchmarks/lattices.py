"""Coupled map lattices, fully occupied, and the automaton."""

import os
from collections.abc import Iterator
from functools import partial
from unittest import mock

import numpy as np

import popsim
from benchmarks.baselines import in_c, in_numba, in_numpy, in_peers
from benchmarks.timing import Row, on_cores, ratios
from popsim.models.library import builtin_text

MODELS = {"cml_allee": ("N", [1.1, 0.01, 0.7]), "cml_predator_prey": ("NP", [4.5, 1.5, 0.01, 0.7])}
LOOPS = in_numpy.lattice, in_peers.jax_lattice, in_c.lattice
CHECKED_STEPS = 12  # before chaos has magnified round-off, or the lattice has settled


def occupied(model: str, side: int, steps: int) -> tuple[np.ndarray, dict[str, object]]:
    variables = MODELS[model][0]
    start = np.random.default_rng(0).uniform(0.3, 0.9, (len(variables), side, side))
    for variable, field in zip(variables, start, strict=True):
        np.save(f"{variable}.npy", field)
    initial = {variable: {"file": f"{variable}.npy"} for variable in variables}
    return start, {
        "model": model,
        "space": {"shape": [side] * 2},
        "initial": initial,
        "steps": steps,
    }


def lattices() -> Iterator[Row]:
    for model, (variables, params) in MODELS.items():
        for side, steps in ((55, 60_000), (1024, 240)):
            start, spec = occupied(model, side, steps)
            metrics = popsim.run(spec, set={"steps": CHECKED_STEPS}).metrics
            for loop in LOOPS:
                totals = loop(model, start, CHECKED_STEPS, params).sum(axis=(1, 2))
                np.testing.assert_allclose(
                    totals, [metrics[f"final_total_{v}"] for v in variables], 1e-10
                )
            others = [partial(loop, model, start, steps, params) for loop in LOOPS]
            numpy, jax, c = ratios(partial(popsim.run, popsim.load(spec)), *others, rounds=3)
            work = f"`{model}`, {side} x {side}"
            yield Row(work, "speed against NumPy", numpy, least=8)
            yield Row(work, "speed against JAX", jax, least=2)
            yield Row(work, "time against C", 1 / c, most=1.1)


def functions() -> Iterator[Row]:
    """Growth by something dearer than `exp`."""
    random = np.random.default_rng(0)
    np.save("N.npy", start := random.uniform(3, 9, (256, 256)))
    cases = {
        "3 * M / (1 + 0.1 * M^1.7)": (lambda m: 3 * m / (1 + 0.1 * m**1.7), 2.5),
        "M * (1 + 0.5 * log(6 / M))": (lambda m: m * (1 + 0.5 * np.log(6 / m)), 2.5),
        "M + sin(M / 2)": (lambda m: m + np.sin(m / 2), None),
        "poisson(2 * M / (1 + M / 6))": (lambda m: random.poisson(2 * m / (1 + m / 6)), 1.3),
    }
    for equation, (grow, goal) in cases.items():
        model = {"state": ["N"], "let": {"M": "disperse(N, k)"}, "next": {"N": equation}}
        model["dispersal"] = {"k": {"kernel": "neighbours", "fraction": 0.5}}
        space = {"shape": [256, 256], "boundary": "reflecting"}
        spec = {"model": model, "space": space, "initial": {"N": {"file": "N.npy"}}, "steps": 300}
        ours = partial(popsim.run, popsim.load(spec))
        theirs = partial(in_numpy.curved_lattice, start, 300, grow)
        agreement = 0.02 if "poisson" in equation else 1e-9
        np.testing.assert_allclose(ours().metrics["final_mean_N"], theirs().mean(), agreement)
        [gain] = ratios(ours, theirs)
        yield Row(f"`{equation}`, 256 x 256", "speed against NumPy", gain, least=goal)


def automata() -> Iterator[Row]:
    h, d = (0.0, 0.25, 0.2), (0.0, 0.22, 0.2)
    params = {"h_x": h[1], "h_y": h[2], "d_x": d[1], "d_y": d[2]}

    def case(side: int, steps: int) -> tuple[np.ndarray, dict[str, object]]:
        start = np.random.default_rng(0).choice(3, (side, side), p=[0.4, 0.3, 0.3]).astype(np.uint8)
        spec = {"model": "ca_competition", "params": params, "space": {"shape": [side] * 2}}
        return start, {**spec, "steps": steps}

    start, spec = case(1024, 10)
    metrics = popsim.run(spec).metrics
    for loop in (in_numba.automaton, in_c.automaton):
        shares = np.bincount(loop(start, 10, h, d).ravel())[1:] / start.size
        np.testing.assert_allclose(
            shares, [metrics[f"final_mean_{s}"] for s in ("native", "invader")], atol=0.004
        )
    for side, steps in ((60, 10_000), (1024, 240)):
        start, spec = case(side, steps)
        others = [
            partial(loop, start, steps, h, d) for loop in (in_numba.automaton, in_c.automaton)
        ]
        numba, c = ratios(partial(popsim.run, popsim.load(spec)), *others, rounds=3)
        yield Row(f"`ca_competition`, {side} x {side}", "speed against Numba", numba, least=10)
        yield Row(f"`ca_competition`, {side} x {side}", "time against C", 1 / c, most=1.1)


def variations() -> Iterator[Row]:
    """What must cost no more than the plain case."""
    _, spec = occupied("cml_allee", 256, 4000)
    with open("copy.yaml", "w", encoding="utf-8") as file:
        file.write(builtin_text("cml_allee").replace("alpha", "threshold"))
    changes = {
        "a user's copy of `cml_allee`": {"model": "copy.yaml"},
        "a mostly empty lattice": {"initial.N": {"shape": "point"}, "D": 1e-9},
        "a population dying through 1e-308": {"initial.N": 0.001, "alpha": 0.2},
    }
    full, *others = (partial(popsim.run, popsim.load(spec, c)) for c in ({}, *changes.values()))
    assert others[0]().metrics == full().metrics
    for work, ratio in zip(changes, ratios(full, *others, rounds=15), strict=True):
        yield Row(work, "time against the built-in model, fully occupied", ratio, most=1.05)


def reference() -> Iterator[Row]:
    """What it costs to run without machine code."""
    specs = {
        "`cml_allee`, 256 x 256": occupied("cml_allee", 256, 1000)[1],
        "`ide_allee`, 2,000 cells": {"model": "ide_allee", "steps": 1000},
        "`ide_allee`, 256 x 256, Gaussian, exact tails": {
            "model": "ide_allee",
            "params": {"sigma": 0},
            "dispersal": {"seeds": {"kernel": "gaussian", "sd": 1}},
            "space": {"extent": [[-32, 32], [-32, 32]], "dx": 0.25},
            "steps": 10,
        },
        "`ca_competition`, 60 x 60": {"model": "ca_competition", "steps": 200},
    }

    def uncompiled(experiment: object) -> popsim.Result:
        with mock.patch.dict(os.environ, POPSIM_COMPILE="0"):
            return popsim.run(experiment)

    for work, spec in specs.items():
        compiled, plain = (partial(run, popsim.load(spec)) for run in (popsim.run, uncompiled))
        means = [name for name in compiled().metrics if name.startswith("final_mean_")]
        found, expected = ([run().metrics[name] for name in means] for run in (compiled, plain))
        np.testing.assert_allclose(found, expected, 1e-9)
        [cost] = ratios(compiled, plain, rounds=3)
        yield Row(f"{work}, on the NumPy reference", "time against the compiled step", cost)


def threads() -> Iterator[Row]:
    spec = {
        "model": "cml_allee",
        "space": {"shape": [4096, 4096]},
        "initial": {"N": 0.5},
        "steps": 240,
    }
    experiment = popsim.load(spec)

    def on(cores: int) -> popsim.Result:
        with on_cores(cores):
            return popsim.run(experiment)

    assert on(1) == on(2)
    [gain] = ratios(partial(on, 2), partial(on, 1))
    yield Row("`cml_allee`, 4096 x 4096, two cores", "speed against one core", gain, least=1.7)

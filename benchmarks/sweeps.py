"""Diagrams, thresholds, and the cost of a point."""

import json
from collections.abc import Iterator
from functools import partial

import numpy as np

import popsim
from benchmarks.baselines import in_numpy, in_peers
from benchmarks.timing import Row, calling, command, on_cores, peak_bytes, ratios, seconds

LOGISTIC = {"state": ["N"], "params": {"r": 3}, "next": {"N": "r * N * (1 - N)"}}


def tails(spec: dict[str, object], series: str) -> np.ndarray:
    return popsim.sweep(spec).series[series]


def diagrams() -> Iterator[Row]:
    spec: dict[str, object] = {
        "model": "ide_seed_bank",
        "params": {"A": 15},
        "space": {"extent": [-20, 20]},
        "sweep": {"B": {"from": 0, "to": 1, "num": 400}},
    }
    theirs = partial(in_numpy.seed_bank_diagram, np.linspace(0, 1, 400), 15, 400, 1100)
    # The first few values of B are chaotic or unstable in space, and magnify round-off.
    np.testing.assert_allclose(tails(spec, "total_U")[20:], theirs()[20:], 1e-7)
    [gain] = ratios(partial(popsim.sweep, spec), theirs, rounds=3)
    work = "seed-bank diagram: 400 x 1,100 steps x 400 cells"
    yield Row(work, "speed against one matrix product for all values", gain, least=5)

    rates = {"from": 2.5, "to": 4, "num": 10_000}
    spec = {"model": LOGISTIC, "initial": {"N": 0.3}, "steps": 10_000, "sweep": {"r": rates}}
    loops = in_peers.pynamical_orbits, in_peers.pynamicalsys_orbits, in_peers.pynamical_loop_orbits
    peers = [partial(loop, 2.5, 4, 10_000, 10_000) for loop in loops]
    peers.append(partial(in_numpy.logistic_orbits, np.linspace(2.5, 4, 10_000), 10_000))
    periodic = slice(6500)  # below the onset of chaos
    for peer in peers:
        np.testing.assert_allclose(tails(spec, "total_N")[periodic], peer()[periodic], 1e-8)
    *gains, bare, numpy = ratios(partial(popsim.sweep, spec), *peers)
    faster = ("pynamical", "pynamicalsys")[int(np.argmin(gains))]
    against = f"speed against the faster of pynamical and pynamicalsys ({faster})"
    work = "logistic orbit diagram: 10,000 x 10,000 steps"
    yield Row(work, "speed against a NumPy loop", numpy, least=1.5)
    yield Row(work, against, min(gains), least=5)
    yield Row(work, "speed against pynamical's inner loop, compiled beforehand", bare, least=5)


def replicates() -> Iterator[Row]:
    model = {"state": ["N"], "next": {"N": "N * exp(1.5 * (1 - N) + normal(0, 0.2))"}}
    spec = {"model": model, "initial": {"N": 0.5}, "steps": 100, "replicates": 10_000}
    ours = partial(popsim.sweep, popsim.load(spec))
    theirs = partial(in_numpy.noisy_ricker, 10_000, 100)
    np.testing.assert_allclose(ours().metrics["final_total_N"].mean(), theirs().mean(), 0.02)
    [gain] = ratios(ours, theirs, rounds=15)
    work = "noisy Ricker model: 10,000 replicates of 100 steps"
    yield Row(work, "speed against NumPy over all replicates", gain, least=0.8)


def table_2() -> Iterator[Row]:
    search = "{vary: sigma, range: [0.9, 3], tol: 0.0001}"
    spec = f"{{model: ide_allee, params: {{sigma: 1}}, metrics: {{threshold: {search}}}}}"
    sweep = calling(command("sweep", spec, "--vary", "r=2,3,4"))
    found = [json.loads(line)["metrics"]["threshold"] for line in sweep().splitlines()]
    np.testing.assert_allclose(found, [0.928, 1.578, 2.235], atol=0.003)
    yield Row(
        "three spatial thresholds in one `popsim sweep`",
        "whole command",
        seconds(sweep),
        most=10,
        unit=" s",
    )


def points() -> Iterator[Row]:
    def cheap(count: int) -> list[str]:
        spec = f"{{model: {LOGISTIC}, initial: {{N: 0.3}}, steps: 10}}"
        return command("sweep", spec, "--vary", f"r=1:4:{count}")

    calling(cheap(2))()
    times = [seconds(calling(cheap(count))) for count in (100_000, 1_000_000)]
    yield Row(
        "100,000 cheap points, printed and stored",
        "whole command, a point",
        times[0] / 100,
        most=0.2,
        unit=" ms",
    )
    yield Row(
        "100,000 cheap points, printed and stored",
        "peak memory",
        peak_bytes(cheap(100_000)) / 1e6,
        most=500,
        unit=" MB",
    )
    yield Row("1,000,000 cheap points", "time against 100,000", times[1] / times[0], most=12)

    spec = "{model: cml_allee, space: {shape: [200, 200]}, initial: {N: 0.5}, steps: 20000}"
    two, one = (calling(command("sweep", spec, "--vary", "r=1:2:32", "--jobs", n)) for n in "21")
    with on_cores(2):
        assert one() == two()
        [gain] = ratios(two, one, rounds=1)
    yield Row("32 heavy points, two workers", "speed against one worker", gain, least=1.8)

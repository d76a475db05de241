"""Ensembles of whole individuals, spreading from a small focus over a large landscape."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import popsim
from benchmarks.timing import Row, command, peak_bytes, ratios
from popsim.formats.yaml.writer import dump

SIDE, STEPS, REPLICATES = 1000, 30, 100
GROWTH, SURVIVAL, SCALE, FOUNDERS = 2.0, 0.5, 1.5, 10


def spec_of(crowding: float) -> dict:
    births = f"poisson({GROWTH} * N / (1 + N / K))"
    model = {
        "state": {"N": {"counts": True}},
        "params": {"K": crowding},
        "dispersal": {"k": {"kernel": "laplace", "scale": SCALE}},
        "next": {"N": f"binomial(N, {SURVIVAL}) + move({births}, k)"},
    }
    return {
        "model": model,
        "space": {"shape": [SIDE, SIDE]},
        "initial": {"N": {"shape": "point", "value": FOUNDERS}},
        "steps": STEPS,
        "replicates": REPLICATES,
        "record": {"ensemble": {"level": 1}},
    }


def script(crowding: float) -> np.ndarray:
    """Each young draws a distance and an angle. None comes near the edge, so none is checked."""
    generator, occupied = np.random.default_rng(0), np.zeros(SIDE * SIDE)
    for _ in range(REPLICATES):
        cells, counts = np.array([SIDE // 2 * (SIDE + 1)]), np.array([FOUNDERS])
        for _ in range(STEPS):
            young = np.repeat(cells, generator.poisson(GROWTH * counts / (1 + counts / crowding)))
            distance = SCALE * generator.standard_exponential((2, len(young)), np.float32).sum(0)
            angle = 2 * np.pi * generator.random(len(young), np.float32)
            young += (
                np.rint(distance * np.sin(angle)) * SIDE + np.rint(distance * np.cos(angle))
            ).astype(int)
            first = young.min(initial=cells[0])
            field = np.bincount(young - first, minlength=cells[-1] + 1 - first)
            field[cells - first] += generator.binomial(counts, SURVIVAL)
            counts = field[cells := np.flatnonzero(field != 0)]
            cells += first
        occupied[cells] += 1 / REPLICATES
    return occupied


def ensembles() -> Iterator[Row]:
    for crowding in (5, 50, 150):
        spec = spec_of(crowding)
        ours = partial(popsim.sweep, popsim.load(spec), jobs=1)
        area = ours().series["occupancy_N"][-1].sum()
        np.testing.assert_allclose(area, script(crowding).sum(), 0.05)
        [gain] = ratios(ours, partial(script, crowding), rounds=3)
        work = f"100 x 30 steps, 1,000 x 1,000 cells, about {3 * crowding:,} in a full cell"
        yield Row(work, "speed against NumPy on occupied cells", gain, least=3)
    peak = peak_bytes(command("sweep", dump(spec), "--jobs", "1"))
    yield Row("the last of those, to a file", "peak memory", peak / 1e6, most=1000, unit=" MB")

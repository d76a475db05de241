"""Whole commands: start-up, compiling, recording and memory."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import Row, calling, command, first_run, peak_bytes, ratios, seconds
from popsim.formats.yaml.writer import dump
from popsim.models.library import builtin_names


def start_up() -> Iterator[Row]:
    run = calling(command("run", "model: ide_allee"))
    run()
    [share] = ratios(run, calling([sys.executable, "-c", "import numba, h5py"]), rounds=9)
    yield Row(
        "a warm `popsim run` of `ide_allee`", "time against `import numba, h5py`", 1 / share, most=2
    )

    cold = {}
    for model in builtin_names():
        with tempfile.TemporaryDirectory() as cache:
            cold[model] = seconds(
                calling(command("run", f"model: {model}"), POPSIM_CACHE_DIR=cache)
            )
    slowest = max(cold, key=cold.__getitem__)
    yield Row(
        "first run on an empty cache",
        f"slowest model (`{slowest}`)",
        cold[slowest],
        most=5,
        unit=" s",
    )


def compiling() -> Iterator[Row]:
    """Twenty competitors on a line, each with its own growth rate."""
    names = [f"N{index}" for index in range(20)]
    model = {
        "state": names,
        "params": {f"r{name}": 1 + index / 20 for index, name in enumerate(names)},
        "dispersal": {"k": {"kernel": "laplace", "scale": 1}},
        "let": {"crowd": " + ".join(names)},
        "next": {n: f"disperse({n} * exp(r{n} * (1 - {n} - 0.02 * crowd)), k)" for n in names},
    }
    space = {"extent": [-50, 50], "dx": 0.2}
    spec = dump({"model": model, "space": space, "initial": dict.fromkeys(names, 0.1)})
    taken = first_run(spec)
    yield Row("first run on an empty cache", "a model of 20 variables", taken, most=5, unit=" s")


def lattice(side: int, steps: int, record: str) -> list[str]:
    space = f"space: {{shape: [{side}, {side}]}}"
    return command(
        "run",
        f"{{model: cml_allee, {space}, initial: {{N: 0.5}}, steps: {steps}, record: {record}}}",
    )


def recording() -> Iterator[Row]:
    for side, steps in ((55, 1_000_000), (512, 10_000)):
        bare, default = (
            calling(lattice(side, steps, record)) for record in ("{fields: false}", "{}")
        )
        [cost] = ratios(bare, default, rounds=3)
        work = f"default recording, {side} x {side}, {steps:,} steps"
        yield Row(work, "time against no frames", cost, most=1.25)


def memory() -> Iterator[Row]:
    """The second run writes 21 GB."""
    short, long = (peak_bytes(lattice(512, steps, "{every: 1}")) for steps in (1000, 10_000))
    Path("result.h5").unlink()
    yield Row(
        "512 x 512, 10,000 recorded steps", "peak memory against 1,000", long / short, most=1.1
    )
    small, large = (peak_bytes(lattice(side, 20, "{}")) for side in (8, 4096))
    copies = (large - small) / (8 * 4096**2)
    yield Row("`cml_allee`, 4096 x 4096", "memory in copies of the state", copies, most=3, unit="")

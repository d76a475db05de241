"""Ratios of things that are measured in turn, so that both meet the same machine."""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

CORES = sorted(os.sched_getaffinity(0))
POPSIM = str(Path(sys.executable).with_name("popsim"))
Work = Callable[[], object]


@dataclass(frozen=True)
class Row:
    work: str
    measure: str
    value: float
    least: float | None = None
    most: float | None = None
    unit: str = "x"

    def __str__(self) -> str:
        goal = "" if self.least is None else f"at least {self.least:g}{self.unit}"
        goal = goal if self.most is None else f"at most {self.most:g}{self.unit}"
        if None not in (self.least, self.most):
            goal = f"{self.least:g} to {self.most:g}{self.unit}"
        short = self.value < (self.least or 0) or self.value > (self.most or self.value)
        value = f"{self.value:.0f}" if self.value >= 100 else f"{self.value:.3g}"
        verdict = ": **short**" if short else ""
        return f"| {self.work} | {self.measure} | {value}{self.unit} | {goal}{verdict} |"


def seconds(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def ratios(ours: Work, *others: Work, rounds: int = 5) -> list[float]:
    """For each of the others, the median over the rounds of its time divided by ours."""
    times = [[seconds(work) for work in (ours, *others)] for _ in range(rounds)]
    return [statistics.median(row[k] / row[0] for row in times) for k in range(1, len(others) + 1)]


@contextlib.contextmanager
def on_cores(count: int) -> Iterator[None]:
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, CORES[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


# A child inherits its parent's peak memory, so a small process in between does the asking.
_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)
"""


def peak_bytes(command: list[str]) -> int:
    return int(calling([sys.executable, "-c", _PEAK, *command])())


def command(verb: str, spec: str, *options: str) -> list[str]:
    """A popsim command on a spec, which is written to the current folder."""
    path = Path(f"spec{abs(hash(spec))}.yaml")
    path.write_text(spec)
    return [POPSIM, verb, str(path), "-o", "result.h5", "--force", *options]


def calling(words: list[str], **environment: str) -> Callable[[], str]:
    """Work that runs a command and gives its standard output. Its result file goes first."""

    def call() -> str:
        Path("result.h5").unlink(missing_ok=True)
        done = subprocess.run(words, env=os.environ | environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return call


def first_run(spec: str, verb: str = "run") -> float:
    """The median seconds of a command, with nothing compiled yet."""
    times = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            times.append(seconds(calling(command(verb, spec), POPSIM_CACHE_DIR=cache)))
    return statistics.median(times)

"""Builds and calls loops.c."""

import ctypes
import functools
import itertools
import subprocess
import tempfile
from pathlib import Path

import numpy as np

FLAGS = ["-O3", "-march=native", "-ffast-math", "-fPIC"]


@functools.cache
def library() -> ctypes.CDLL:
    source = Path(__file__).with_name("loops.c")
    with tempfile.TemporaryDirectory() as folder:
        # Linked without -ffast-math, which would change the float mode of the whole process.
        subprocess.run(["cc", *FLAGS, "-c", source, "-o", "loops.o"], cwd=folder, check=True)
        link = ["cc", "-shared", "loops.o", "-o", "loops.so", "-lmvec", "-lm"]
        subprocess.run(link, cwd=folder, check=True)
        return ctypes.CDLL(f"{folder}/loops.so")


def lattice(model: str, start: np.ndarray, steps: int, params: list[float]) -> np.ndarray:
    padded = np.pad(start, [(0, 0), (1, 1), (1, 1)])
    fields = np.stack([padded, padded])
    width, count = ctypes.c_long(padded.shape[1]), ctypes.c_long(steps)
    getattr(library(), model)(fields.ctypes, width, count, np.array(params, float).ctypes)
    return fields[steps % 2, :, 1:-1, 1:-1]


@functools.cache
def outcome_table(h: tuple[float, ...], d: tuple[float, ...]) -> np.ndarray:
    chances = np.zeros((3, 5, 5, 3))
    for state in (1, 2):
        chances[state, :, :, 0], chances[state, :, :, state] = d[state], 1 - d[state]
    for around in itertools.product(range(3), repeat=4):
        left, row = 1.0, chances[0, around.count(1), around.count(2)]
        for state in around:
            row[state] += left * h[state]
            left *= 1 - h[state]
        row[0] += left
    cumulative = chances.cumsum(axis=3)
    return (cumulative[..., :2] / np.maximum(cumulative[..., 2:], 1) * 2**31).astype(np.uint32)


def automaton(
    start: np.ndarray, steps: int, h: tuple[float, ...], d: tuple[float, ...]
) -> np.ndarray:
    sites, table = start.copy(), outcome_table(h, d)
    side, count, seed = map(ctypes.c_long, (len(sites), steps, 1))
    library().ca_competition(sites.ctypes, side, count, table.ctypes, seed)
    return sites

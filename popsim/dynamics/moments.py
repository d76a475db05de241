"""M(s) = E exp(s X) for a kernel of an experiment, where X is one jump along x."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from popsim.space.grid import Grid
from popsim.space.kernels import Kernel
from popsim.spec.experiment import Experiment
from popsim.spec.kernels import Neighbours

FARTHEST = {1: 4096, 2: 192}  # sites, each way, over which a kernel on a lattice is summed


@dataclass(frozen=True)
class Moment:
    at: Callable[[float], float]
    limit: float  # M is finite below this s; 0 for fat tails
    length: float  # of a typical jump
    holds: Callable[[float], bool] = lambda s: True  # whether `at` is accurate at this s


def moment_of(experiment: Experiment, name: str) -> Moment:
    """In continuous space, of the kernel itself. On a lattice, of its jumps from site to site."""
    grid, section = experiment.grid, experiment.settings.dispersal[name]
    dimensions = len(grid.shape)
    if isinstance(section, Neighbours):
        along_x = 1 if dimensions == 1 else 0.75 if grid.neighbourhood == "moore" else 0.5
        share = along_x * float(experiment.value(section.fraction))
        return Moment(lambda s: 1 + 2 * share * np.sinh(s * grid.dx / 2) ** 2, math.inf, grid.dx)
    kernel = experiment.kernel(name)
    limit = kernel.moment_limit()
    if not grid.lattice or not limit:
        return Moment(lambda s: kernel.moment(s, dimensions), limit, kernel.width())
    jumps, weights = _jumps(kernel, replace(grid, boundary="absorbing"))

    def terms(s: float) -> np.ndarray:
        return np.exp(np.log(weights) + s * jumps)

    def holds(s: float) -> bool:
        return bool(weights.sum() > 1 - 1e-9 and terms(s)[-1] <= 1e-12 * terms(s).sum())

    return Moment(lambda s: float(terms(s).sum()), limit, max(kernel.width(), grid.dx), holds)


@lru_cache(maxsize=8)
def _jumps(kernel: Kernel, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Each distance along x, with the share that lands there, from one site's offspring."""
    from popsim.space.dispersal import build_dispersal

    dimensions = len(grid.shape)
    reach = FARTHEST[dimensions]
    source = np.zeros((2 * reach + 1,) * dimensions)
    source[(reach,) * dimensions] = 1
    landed = np.empty_like(source)
    build_dispersal(kernel, replace(grid, shape=source.shape)).apply(source, landed)
    return np.arange(-reach, reach + 1) * grid.dx, landed.reshape(-1, 2 * reach + 1).sum(axis=0)

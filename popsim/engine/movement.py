"""Dispersal on a landscape: the operators, and how much a reflecting habitat edge turns back."""

from __future__ import annotations

import itertools

import numpy as np

from popsim.space.dispersal import Dispersal, build_dispersal
from popsim.spec.experiment import Experiment
from popsim.spec.source import under


def operator_for(
    experiment: Experiment, kernel: str, exact_tails: bool, transposed: bool = False
) -> Dispersal:
    with experiment.source.locating(), under("dispersal", kernel):
        return build_dispersal(experiment.kernel(kernel), experiment.grid, exact_tails, transposed)


def blocked_neighbours(experiment: Experiment) -> np.ndarray:
    """For each site, how many of its neighbours turn a migrant back."""
    grid = experiment.grid
    closed = np.zeros(grid.shape)
    if experiment.habitat is not None and experiment.habitat_reflects:
        closed[~experiment.habitat] = 1
    if grid.boundary == "periodic":
        closed = np.pad(closed, 1, mode="wrap")
    else:
        closed = np.pad(closed, 1, constant_values=grid.boundary == "reflecting")
    blocked = np.zeros(grid.shape)
    for offset in itertools.product((-1, 0, 1), repeat=len(grid.shape)):
        distance = sum(map(abs, offset))
        if distance == 1 or (distance == 2 and grid.neighbourhood == "moore"):
            window = (slice(1 + o, 1 + o + n) for o, n in zip(offset, grid.shape, strict=True))
            blocked += closed[tuple(window)]
    return blocked


def returned_share(experiment: Experiment, kernel: str) -> np.ndarray:
    """For each cell, the share of a kernel that falls on the grid but outside the habitat."""
    assert experiment.habitat is not None
    share = np.empty(experiment.shape)
    dispersal = operator_for(experiment, kernel, exact_tails=False, transposed=True)
    dispersal.apply(np.ascontiguousarray(~experiment.habitat, float), share)
    return share

"""`disperse` with the kernel `neighbours`: a fraction leaves each site, in equal parts."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from popsim.equations.operator import Context, Moment
from popsim.equations.tree import ONE, Node, derived
from popsim.operators.adjacent import Adjacent, ghost_cells

if TYPE_CHECKING:
    from popsim.spec.experiment import Experiment


def to_neighbours(experiment: Experiment, kernel: str, density: Node) -> Node:
    """What stays, and what arrives. Where the fraction varies, it is the source's that counts."""
    grid, fraction = experiment.grid, experiment.fractions[kernel]
    if fraction.kind == "number":  # by name, so that another number needs no new code
        fraction = derived(_fraction, kernel)
    uniform, share = experiment.is_uniform(fraction), fraction / len(grid.neighbours)
    leaving = density if uniform else experiment.in_habitat(share * density)
    # Migrants that are turned back are counted, unless ghost cells mirror them.
    boundary = ghost_cells(experiment)
    counted = experiment.habitat_reflects or boundary != grid.boundary
    terms = [Adjacent(*offset, boundary)(leaving) for offset in grid.neighbours]
    while len(terms) > 1:  # opposite ones first, so that round-off keeps a field symmetric
        terms = [a + b for a, b in zip(terms[::2], terms[1::2], strict=True)]
    arriving = terms[0] + derived(_blocked) * leaving if counted else terms[0]
    return (ONE - fraction) * density + (share * arriving if uniform else arriving)


def neighbours_moment(experiment: Experiment, kernel: str) -> Moment:
    grid = experiment.grid
    along_x = sum(abs(column) for _, column in grid.neighbours) / len(grid.neighbours)
    share = along_x * _fraction(experiment, kernel)
    return Moment(lambda s: 1 + 2 * share * np.sinh(s * grid.dx / 2) ** 2, math.inf, grid.dx)


def _fraction(experiment: Experiment, kernel: str) -> float:
    return float(experiment.value(experiment.fractions[kernel]))


def _blocked(experiment: Experiment) -> np.ndarray:
    """For each site, how many of its neighbours turn a migrant back."""
    grid, axes, context = experiment.grid, experiment.axes, Context(experiment)
    inside = axes.expand(experiment.habitat if experiment.habitat_reflects else True)
    # Beyond the grid all is 0: closed where the open sites are counted, and else open.
    reflects = grid.boundary == "reflecting"
    field = 1.0 * (inside if reflects else ~inside)
    boundary = "absorbing" if reflects else grid.boundary
    around = [Adjacent(*offset, boundary).numpy(context)(field) for offset in grid.neighbours]
    return axes.compact(len(around) - sum(around) if reflects else sum(around))

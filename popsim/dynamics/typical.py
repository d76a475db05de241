"""A typical size for each variable, so that no search or tolerance depends on the units."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from popsim.dynamics import components
from popsim.dynamics.spectrum import STEEP
from popsim.engine.reference.operators import Applier
from popsim.errors import KeyPath
from popsim.space.classes import with_all_axes
from popsim.spec.classes.tables import by_class
from popsim.spec.experiment import Experiment
from popsim.spec.starts import Block, Point, Random

if TYPE_CHECKING:
    from popsim.dynamics.system import LocalSystem

LEAST_CLASS = 1e-4  # of its variable's greatest class: the least typical size of any


def sizes_at_start(experiment: Experiment) -> np.ndarray:
    """For each class of each variable, its greatest size in the initial state. That may be 0."""
    return np.concatenate([_at_start(experiment, v) for v in experiment.model.variables])


def typical_sizes(system: LocalSystem, value: float) -> np.ndarray:
    """All above 0, for a system that so far has the `sizes_at_start`, at this varied value."""
    sizes = system.typical if system.typical.all() else _filled_in(system, value)
    # The far tail of a distribution over classes says nothing of what they may come to hold.
    owners = components.owners(system.whole)
    greatest = np.maximum.reduceat(sizes, np.searchsorted(owners, np.unique(owners)))
    return np.maximum(sizes, LEAST_CLASS * greatest[owners])


def _filled_in(system: LocalSystem, value: float) -> np.ndarray:
    """Sizes for the variables that start at 0, which may each be in a unit of its own.

    That is what the others feed into one, or else how much of it they would feel, in the time that
    the model's fastest change takes.
    """
    sizes, n = system.typical.copy(), len(system.variables)
    with np.errstate(all="ignore"):
        slopes = system.slopes(system.held(sizes), value) @ system.reads_variable
        slopes = np.abs(slopes - system.is_map * np.eye(n))
        slopes[~(slopes < STEEP)] = 0
        slopes /= slopes.diagonal().max() or 1
        for _ in range(n):
            fed, known = slopes @ sizes, np.count_nonzero(sizes)
            felt = np.min(sizes[:, None] / slopes, axis=0, where=sizes[:, None] > 0, initial=np.inf)
            sizes = np.where(sizes, sizes, np.where(fed, fed, np.nan_to_num(felt, posinf=0)))
            if np.count_nonzero(sizes) == known:
                break
    return np.where(sizes, sizes, sizes.max() or 1)


def _at_start(experiment: Experiment, variable: str) -> np.ndarray:
    """For each of its classes, the greatest size in the start."""
    start: Any = experiment.settings.initial.get(variable, 1.0)
    sizes = np.zeros(experiment.model.sizes[variable])
    classes = experiment.model.over(variable).classes
    if classes and isinstance(start, list | dict):
        for index, at, part in by_class(start, classes, ("initial", variable)):
            [sizes[index]] = _greatest(experiment, part, at)
        return sizes
    return sizes + _greatest(experiment, start, ("initial", variable))


def _greatest(experiment: Experiment, start: Any, at: KeyPath) -> np.ndarray:
    start = start.high if isinstance(start, Random) else start
    tree = experiment.tree(start.value if isinstance(start, Block | Point) else start, at)
    any_stream = [np.random.default_rng(0)]
    values = experiment.value(tree, Applier(experiment, lambda node: any_stream))
    return np.abs(np.nan_to_num(with_all_axes(values))).max(axis=(0, 2, 3))

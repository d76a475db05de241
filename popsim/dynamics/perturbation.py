"""The sensitivities of a growth rate or a linear speed, from the leading eigenvectors.

With the right and the left one, w and v, an eigenvalue of H changes by v . dH w / v . w. A speed
changes by that of its growth over s, since s is where it is least.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from popsim.dynamics import components
from popsim.dynamics.autonomy import NotAnalysableError, fixed_equations
from popsim.dynamics.edge import Factors, spreading
from popsim.dynamics.growth import RareGrowth, projection
from popsim.dynamics.speed import pulled_front
from popsim.equations.differentiate import tangents
from popsim.equations.gradients import gradients
from popsim.equations.tree import Node, name, substitute
from popsim.spec.experiment import Experiment

NUDGE = "nudge"
Slopes = dict[str, np.ndarray]  # in each quantity, with the shape of its value


def of_growth_rate(experiment: Experiment, keys: Collection[str]) -> Slopes:
    """Without those that the eigenvectors cannot give. Raises `NotAnalysableError`."""
    found = projection(experiment)
    factor = found.rate if found.edge.system.is_map else 1
    return {key: factor * slope for key, slope in _of_growth(found, {}, keys).items()}


def of_linear_speed(experiment: Experiment, keys: Collection[str]) -> Slopes:
    """The same. What shapes a kernel or the grid acts through more than the equations."""
    front, quantities = pulled_front(experiment), experiment.quantities
    edge, decay = front.invasion.edge, front.decay
    slopes = edge.slopes(front.factors)
    # Or else the front moves as far as anything can, and no s gives its speed.
    if not np.isclose(edge.growth(slopes, front.block) / decay, front.speed, 1e-9, 0):
        return {}
    shaping = [c.tree for c in experiment.constraints if c.at[0] == "dispersal"]
    indirect = experiment.grid_names.union(*map(quantities.sources, shaping))
    found = _of_growth(RareGrowth(edge, front.block, slopes), front.factors, set(keys) - indirect)
    return {key: slope / decay for key, slope in found.items()}


def _of_growth(found: RareGrowth, factors: Factors, keys: Collection[str]) -> Slopes:
    """Of the rate of increase per unit of time. Residents and delays would change with a key."""
    edge, system = found.edge, found.edge.system
    if not edge.absent.all() or system.has_delays or edge.seasons.lengths is not None:
        return {}
    if not found.mode.is_simple:
        reason = "its leading eigenvalue is repeated or complex, and need not change smoothly"
        raise NotAnalysableError("not_smooth", reason)
    rights, lefts = _through_the_phases(found)
    # What each leaf is, and what each equation's result is worth, in each phase.
    places = {system.memory[axis]: i for i, axis in enumerate(system.memory_of(found.block))}
    changes = {
        (components.CHANGE, leaf): rights[:, [places[key]]] if key in places else 0.0
        for leaf, key in enumerate(zip(*system.reads, strict=True))
    }
    nudges = {(NUDGE, key): np.zeros(np.shape(edge.constants[key])) for key in keys}
    equations = _nudged(edge.experiment, keys)
    roots = tangents(equations, components.seeds(system.leaves))
    weighted = [(roots[own], lefts[:, [index]]) for index, own in enumerate(found.block)]
    values = edge.values(edge.leaves) | changes | nudges
    slopes = gradients(weighted, nudges, values, spreading(equations, factors))
    return {key: slope for (_, key), slope in slopes.items() if np.isfinite(slope).all()}


def _nudged(experiment: Experiment, keys: Collection[str]) -> tuple[Node, ...]:
    """The equations, in which each key has a name added to it, and formulas follow."""
    quantities, meanings = experiment.quantities, dict[Any, Node]()
    for key in (*(key for key in keys if key not in quantities.formulas), *quantities.formulas):
        if key in keys or not quantities.sources(name(key)).isdisjoint(keys):
            own = substitute(quantities.formulas.get(key, name(key)), meanings)
            meanings[key] = own + name((NUDGE, key)) if key in keys else own
    wholes = [substitute(each, meanings) for each in fixed_equations(experiment, in_time=True)]
    return components.split(experiment.model, wholes)


def _through_the_phases(found: RareGrowth) -> tuple[np.ndarray, np.ndarray]:
    """The right vector before each phase, and the left one after it, scaled to give a mean."""
    mode, matrices = found.mode, found.matrices
    if not found.edge.system.is_map:
        return mode.right[None], mode.left[None] / (mode.left @ mode.right)
    rights, lefts = [mode.right], [mode.left]
    for forwards, backwards in zip(matrices[:-1], matrices[:0:-1], strict=True):
        rights.append(_unit(forwards @ rights[-1]))
        lefts.insert(0, _unit(lefts[0] @ backwards))
    scales = [
        left @ step @ right for left, step, right in zip(lefts, matrices, rights, strict=True)
    ]
    return np.array(rights), np.array(lefts) / np.array(scales)[:, None] / len(matrices)


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.abs(vector).max()

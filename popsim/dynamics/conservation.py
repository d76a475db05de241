"""Totals that a model conserves, such as S + I + R, and its equations at the start's totals.

With a conserved total the equilibria form lines, one point for each total, and none can be
followed. So each equation gets a term that pulls the total back to that of the start. The term is
0 there: it changes no equilibrium and no eigenvalue but the neutral one, which becomes stable. It
is in proportion to the density, so that an absent variable stays absent.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from popsim.dynamics.components import owners
from popsim.dynamics.system import LocalSystem, formulas_following
from popsim.engine.start import start_of
from popsim.equations.round_off import error_bounds
from popsim.equations.tree import Node, labels, name, number, substitute
from popsim.spec.experiment import Experiment
from popsim.spec.quantities import CHANCE, SPACE, TIME

ROUND_OFF = 1e-12  # relative: a combination of changes this small is 0
NEGLIGIBLE = 1e-9  # a weight, where the greatest is 1
OFF_REST = 0.37  # of the typical sizes: a state that is unlikely to be an equilibrium


def at_start_totals(
    system: LocalSystem, experiment: Experiment, values: Sequence[float] = (0,)
) -> LocalSystem:
    """`values` are some of the varied quantity's. A total counts if it is conserved at them all."""
    weights = conserved_weights(system, values)
    starts = _starts(system, experiment) if len(weights) else None
    if starts is None:
        return system
    known = {**experiment.quantities.values, **system.constants}
    used = set(labels(starts)) - {system.varied}
    system = replace(system, constants={**system.constants, **{k: known[k] for k in used}})
    totals = [weighted(row, starts) for row in weights]
    middle = float(np.median(values))
    sizes = system.evaluate(starts, system.held(system.typical), middle)
    equations, excesses = pulled(system, system.equations, weights, totals, sizes, middle)
    return replace(system, equations=equations, excesses=excesses, conserved=weights)


def conserved_weights(system: LocalSystem, values: Sequence[float] = (0,)) -> np.ndarray:
    """A row w for each total w . x that no step changes, whatever the state and its past."""
    random, n = np.random.default_rng(0), len(system.variables)
    count = 20 * n + 60
    shape = count, len(system.leaves)
    leaves = system.held(system.typical) * 10 ** random.uniform(-3, 0.5, shape)
    # Far larger and smaller states too, which a threshold or a cap may treat differently.
    leaves[count // 3 :] *= 10 ** random.uniform(-6, 6, (count - count // 3, 1))
    # And some with variables absent, lest one in a mistaken unit always hide the rest.
    leaves[-(count // 3) :] *= random.random((count // 3, shape[1])) < 0.5
    with np.errstate(all="ignore"):
        roots = (*system.equations, *error_bounds(system.equations, system.leaves))
        result, errors = np.hsplit(system.evaluate(roots, leaves, np.resize(values, count)), 2)
        changes = result - system.is_map * leaves[:, :n]
        return _null_weights(system, changes, errors + system.is_map * leaves[:, :n])


def _null_weights(system: LocalSystem, changes: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The combinations of `changes` (sample, variable) that are 0 in every sample.

    In reduced row echelon form, so that each total has as few variables as it can. `errors` bound
    the changes' round-off, in units of the last place.
    """
    n = len(system.variables)
    sizes = (np.abs(changes) + np.abs(errors)) / system.typical
    usable = np.isfinite(sizes).all(axis=1) & sizes.any(axis=1)
    if usable.sum() <= n:
        return np.eye(n) if not changes.any() else np.zeros((0, n))
    scaled = (changes / system.typical)[usable] / sizes[usable].max(axis=1, keepdims=True)
    # A variable that is merely slow must not pass for one that is conserved.
    columns = (sizes[usable] / sizes[usable].max(axis=1, keepdims=True)).max(axis=0)
    columns[columns == 0] = 1
    _, singular, basis = np.linalg.svd(scaled / columns, full_matrices=False)
    rows = basis[singular < ROUND_OFF * np.sqrt(usable.sum())]
    for index in range(len(rows)):
        pivot = np.argmax(np.abs(rows[index]))
        rows[index] /= rows[index, pivot]
        others = np.arange(len(rows)) != index
        rows[others] -= np.outer(rows[others, pivot], rows[index])
    rows[np.abs(rows) < NEGLIGIBLE] = 0
    return rows / (columns * system.typical)


def pulled(
    system: LocalSystem,
    equations: Sequence[Node],
    weights: np.ndarray,
    totals: Sequence[Node],
    starts: np.ndarray,
    value: float = 0,
    pool: Callable[[int, Node], Node] = lambda _, total: total,
) -> tuple[tuple[Node, ...], tuple[Node, ...]]:
    """The equations with the pull towards `totals`; and each total's relative excess.

    `starts` has the start's size for each variable. In space, `pool` takes a total's mean.
    """
    variables = [name(variable) for variable in system.variables]
    empty = ~(np.abs(weights) @ np.abs(starts) > 0)
    sizes = np.where(empty, np.abs(weights) @ system.typical, np.abs(weights) @ np.abs(starts))
    shares = weights / sizes[:, None]
    strength = _rate(system, value) / len(weights)
    equations, excesses = list(equations), []
    for index, (row, total) in enumerate(zip(shares, totals, strict=True)):
        excess = pool(index, weighted(row, variables)) - total / sizes[index]
        excesses.append(excess)
        for i in np.flatnonzero(row):
            fixed = system.signed[i] or empty[index]
            density = number(1 / np.abs(row).sum()) if fixed else variables[i]
            equations[i] -= density * excess * (strength * row[i] / np.abs(shares[:, i]).max())
    return tuple(equations), tuple(excesses)


def weighted(weights: np.ndarray, terms: Sequence[Node]) -> Node:
    parts = (term * weight for weight, term in zip(weights, terms, strict=True) if weight)
    return functools.reduce(Node.__add__, parts)


def own_modes(system: LocalSystem, jacobians: np.ndarray) -> np.ndarray:
    """Jacobians among the states that have the same totals: without the pull's eigenvalues."""
    if system.conserved is None:
        return jacobians
    scale = system.typical[[variable for variable, _ in system.memory]]
    weights = np.zeros((len(system.conserved), len(scale)))
    weights[:, : len(system.variables)] = system.conserved * system.typical
    basis = np.linalg.svd(weights).Vh[len(weights) :]
    return basis @ (jacobians * scale / scale[:, None]) @ basis.T


def start_fields(experiment: Experiment) -> np.ndarray:
    """(variable, habitat cell), before any event."""
    starts = (start_of(experiment, variable) for variable in experiment.model.variables)
    fields = np.concatenate([start.reshape(-1, *experiment.shape) for start in starts])
    habitat = experiment.habitat
    return fields.reshape(len(fields), -1) if habitat is None else fields[:, habitat]


def _starts(system: LocalSystem, experiment: Experiment) -> list[Node] | None:
    """Each variable's mean at the start. None if that follows the varied quantity in no formula."""
    means = start_fields(experiment).mean(axis=1)
    if not system.varied:
        return list(map(number, means))
    value = np.mean(experiment.quantities.values.get(system.varied, 0))
    moved = start_fields(experiment.with_numbers({system.varied: 1.01 * value + 0.01})).mean(axis=1)
    experiment = experiment.with_numbers({system.varied: 1.0})
    following, starts = formulas_following(experiment, system.varied), []
    given = list(map(experiment.settings.initial.get, experiment.model.variables))
    for owner, mean, other in zip(owners(experiment.model), means, moved, strict=True):
        written = given[owner]
        if mean == other:
            starts.append(number(mean))
            continue
        tree = experiment.tree(written) if isinstance(written, str) else None
        if (
            tree is None
            or experiment.over(tree)
            or experiment.quantities.variation(tree) & {TIME, SPACE, CHANCE}
        ):
            return None
        starts.append(substitute(tree, following))
    return starts


def _rate(system: LocalSystem, value: float) -> float:
    """Of the pull. A map's must not overshoot; a flow's is like the model's own rates."""
    if system.is_map:
        return 0.5
    with np.errstate(all="ignore"):
        rates = np.abs(system.change(OFF_REST * system.typical, value) / system.typical)
    return float(np.max(rates, where=np.isfinite(rates), initial=0)) or 1.0

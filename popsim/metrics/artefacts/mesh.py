"""Whether a continuous trait's range and mesh keep the individuals that its kernels move.

Each kernel is worked out again on a wider range, and on a finer mesh. What counts is the share of a
population that would fare otherwise, so a loss from sizes that nobody has is no fault.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from popsim.dynamics import components
from popsim.engine.reference.operators import Applier
from popsim.equations.evaluate import evaluate
from popsim.equations.round_off import terms_of
from popsim.equations.tree import (
    Node,
    name,
    replace_nodes,
    substitute,
    walk,
    without_delay,
    without_space,
)
from popsim.errors import InputError, Notice
from popsim.metrics.extension import by_member
from popsim.metrics.run import Run
from popsim.operators.product import Product
from popsim.operators.total import Total
from popsim.space.classes import ClassSet, with_all_axes
from popsim.space.grid import Grid
from popsim.spec.experiment import Experiment

NOTABLE = 1e-3  # of those that a kernel moves in a step
NOTABLE_ALONE = 1e-2  # of a distribution that no matrix weighs, such as that of seedlings
FINER = 4  # times the cells
ORIGINS = 100  # at most, that stand for all

ValueOf = Callable[[Node], np.ndarray]


def warn_of_meshes(run: Run) -> None:
    """By the last state, and by the stable structure if that is known."""
    experiment, model = run.experiment, run.experiment.model
    if not any(classes.ends for classes in model.sets.values()):
        return
    fields = [by_member(experiment, run.stepper.field(variable)) for variable in model.variables]
    last = np.hstack([field.sum(axis=2) / experiment.habitat_cells for field in fields])
    stable = run.outcomes.metrics.get("stable_structure", [None] * experiment.members)
    for member in np.flatnonzero(run.finite).tolist():
        states = [last[member]]
        if stable[member]:  # at the densities at which it holds
            states.append(1e-9 * np.array(stable[member]) / components.widths(model))
        found = [n for state in states for n in _notices(experiment.select(member), state)]
        for notice in {notice.code: notice for notice in reversed(found)}.values():
            run.warn(notice.code, notice.message, member)


def _notices(experiment: Experiment, state: np.ndarray) -> Iterator[Notice]:
    model, quantities, meanings = experiment.model, experiment.quantities, dict[str, Node]()
    for key, formula in quantities.formulas.items():
        if key in experiment.overs or key in quantities.changing:
            meanings[key] = substitute(formula, meanings)
    trees = [
        substitute(without_delay(without_space(e)), meanings) for e in model.equations.values()
    ]
    values: dict[Any, Any] = {key: _in_one_cell(value) for key, value in quantities.values.items()}
    for variable, value in components.named(model, state).items():
        values[variable] = np.reshape(value, (-1, 1, 1)) if model.over(variable) else value
    values["t"] = max(experiment.steps - 1, 0) * experiment.dt
    alone = replace(experiment, grid=Grid(), habitat=None)
    draws = Applier(alone, lambda node: [np.random.default_rng(0)])

    def value_of(tree: Node) -> np.ndarray:
        return with_all_axes(evaluate(tree, values, draws))

    for variable, tree in zip(model.variables, trees, strict=True):
        for kernel, moved, notable in _kernels(experiment, tree):
            classes = experiment.over(kernel).classes
            assert classes is not None
            weights = np.ones(1) if moved is None else np.abs(value_of(moved)).ravel()
            lost, missed = _shares(experiment, kernel, classes, weights, value_of)
            if missed > notable:
                yield _coarse_mesh(experiment, classes, variable, missed)
            if lost > notable:
                yield _eviction(experiment, classes, variable, lost)


def _kernels(experiment: Experiment, equation: Node) -> Iterator[tuple[Node, Node | None, float]]:
    """Each that leads into a trait, with what it is applied to, and the share that is notable."""
    over = experiment.over
    for node in walk([equation], stop=lambda node: bool(over(node).origin)):
        classes = over(node).classes
        if not (classes and classes.ends) or over(node).origin:
            continue
        if isinstance(node.label, Product):
            yield node.operands[0], node.operands[1], NOTABLE
        elif node.kind == "normal_density" and not _is_corrected(equation, node):
            yield node, None, NOTABLE_ALONE


def _shares(
    experiment: Experiment, kernel: Node, classes: ClassSet, weights: np.ndarray, value_of: ValueOf
) -> tuple[float, float]:
    """Of all that it moves: what leaves the range, and what the mesh miscounts or misplaces."""
    assert classes.ends is not None
    chosen = np.flatnonzero(weights > 1e-12 * weights.max(initial=0))
    chosen = chosen[:: len(chosen) // ORIGINS + 1]
    (low, high), count = classes.ends, classes.count
    wider = replace(classes, count=3 * count, ends=(2 * low - high, 2 * high - low))
    finer = replace(classes, count=FINER * count)
    total = lost = missed = 0.0
    for term in terms_of(kernel):
        if (on := _on_any_mesh(experiment, term, classes, chosen, value_of)) is None:
            continue
        own, wide, fine = (on(mesh) * weights[chosen, None] for mesh in (classes, wider, finer))
        if (wide[:, [0, -1]].max(axis=1) > 0.5 * wide.max(axis=1)).all():
            continue  # it never falls off, and so is no distribution
        total += fine.sum()
        lost += 0 if _is_corrected(term) else wide.sum() - own.sum()
        missed += _mesh_error(own, classes, fine, finer)
    return (lost / (total + lost), missed / total) if total > 0 else (0, 0)


def _mesh_error(own: np.ndarray, classes: ClassSet, fine: np.ndarray, finer: ClassSet) -> float:
    """In number, and in mean: a narrow peak between two cells can have either one right."""
    number = fine.sum(axis=1)
    mean = np.divide(fine @ finer.values(), number, out=np.zeros(len(fine)), where=number > 0)
    shift = np.abs((own * (classes.values() - mean[:, None])).sum(axis=1))
    spread = np.sqrt((fine * (finer.values() - mean[:, None]) ** 2).sum(axis=1) * number)
    scale = np.maximum(spread, classes.width * number)
    misplaced = np.divide(shift * number, scale, out=np.zeros(len(fine)), where=scale > 0)
    return float(np.maximum(np.abs(own.sum(axis=1) - number), misplaced).sum())


def _on_any_mesh(
    experiment: Experiment, term: Node, classes: ClassSet, chosen: np.ndarray, value_of: ValueOf
) -> Callable[[ClassSet], np.ndarray] | None:
    """What it puts in the cells of a mesh, (origin, cell). None if no formula of the trait."""
    trait, over = name(classes.name), experiment.over
    parts = walk([term], stop=lambda node: not over(node).classes)
    given = [node for node in parts if not over(node).classes]
    if any(n.kind in ("name", "operator") and n is not trait and n not in given for n in parts):
        return None
    known = {index: value_of(node) for index, node in enumerate(given)}
    known = {index: value[chosen] if len(value) > 1 else value for index, value in known.items()}
    [outline] = replace_nodes([term], {node: name(index) for index, node in enumerate(given)})

    def on(mesh: ClassSet) -> np.ndarray:
        values: dict[Any, Any] = {**known, trait.label: mesh.values().reshape(-1, 1, 1)}
        entries = with_all_axes(evaluate(outline, values)).sum(axis=(2, 3))
        entries = np.abs(np.nan_to_num(entries, posinf=0)) * mesh.width
        return np.broadcast_to(entries, (len(chosen), mesh.count))

    return on


def _is_corrected(tree: Node, density: Node | None = None) -> bool:
    """Whether it divides by the share that stays in range, as a truncated distribution does."""
    return any(
        node.kind == "/"
        and (density is None or density in walk(node.operands[:1]))
        and any(
            n.kind == "normal_cdf" or (isinstance(n.label, Total) and (n.label.over or density))
            for n in walk(node.operands[1:])
        )
        for node in walk([tree])
    )


def _in_one_cell(value: Any) -> Any:
    """A map counts as its mean."""
    if np.ndim(value) > 2:
        return value if value.shape[-2:] == (1, 1) else np.nanmean(value, (-2, -1), keepdims=True)
    return np.nanmean(value) if np.ndim(value) else value


def _coarse_mesh(experiment: Experiment, classes: ClassSet, variable: str, share: float) -> Notice:
    cause = (
        f"is too few for the kernel in the equation of {variable}: its mesh miscounts or "
        f"misplaces {share:.2%} of those that it moves. Make a cell no wider than the kernel's sd."
    )
    error = InputError(cause, ("model", "classes", classes.name, "cells"))
    return Notice("coarse_mesh", str(experiment.source.locate(error)))


def _eviction(experiment: Experiment, classes: ClassSet, variable: str, share: float) -> Notice:
    cause = (
        f"is too narrow: in the equation of {variable}, {share:.2%} of those that a kernel moves "
        "land beyond its ends, and are lost (eviction). Widen it, or divide the kernel by its sum."
    )
    error = InputError(cause, ("model", "classes", classes.name))
    return Notice("eviction", str(experiment.source.locate(error)))

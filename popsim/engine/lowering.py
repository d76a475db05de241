"""From a model's equations to the trees of one experiment's step, which both steps work from.

Parameters that change during a run are written out, the floor and the habitat are applied, and each
spatial operator becomes what it means on this grid. Experiments that differ only in numbers get the
same trees, and so the same machine code.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from popsim.engine.stages import StepPlan, plan_step
from popsim.equations.differentiate import tangents
from popsim.equations.operator import Operator
from popsim.equations.tree import (
    Derived,
    Node,
    apply,
    derived,
    labels,
    name,
    rewrite,
    spatial_in,
    substitute,
)
from popsim.models.model import Model
from popsim.spec.experiment import Experiment

Formulas = tuple[tuple[str, Node], ...]
# What each spatial operator becomes, in terms of its operands name(0), name(1) and so on.
Templates = tuple[tuple[Operator, Node], ...]


def tangent_name(variable: str) -> str:
    """A name that no spec can write, since it holds a space."""
    return f"tangent of {variable}"


def lower(experiment: Experiment, with_tangent: bool = False) -> tuple[StepPlan, dict[Any, Any]]:
    """The plan of a step, and the value of each name in it but `t` and the state."""
    model, changing = experiment.model, tuple(experiment.quantities.changing.items())
    floored = experiment.settings.floor > 0 and model.form == "map"
    equations = _equations(model, changing, floored, with_tangent)
    roots, values = on_grid(experiment, [*equations, experiment.in_habitat(name(0))])
    # Without a grid every quantity may differ between the members of a batch.
    batched = () if experiment.grid.shape else experiment.quantities.values
    fields = frozenset(key for key, value in values.items() if key in batched or np.ndim(value))
    return _plan(model, roots, fields, with_tangent), values


def on_grid(
    experiment: Experiment, roots: Sequence[Node]
) -> tuple[tuple[Node, ...], dict[Any, Any]]:
    """The trees as they are on this experiment's grid, and the values of their fixed names."""
    templates = []
    for operator, count in _spatial_operators(roots := tuple(roots)):
        first, *rest = map(name, range(count))
        if experiment.grid.shape:
            meaning = operator.on_grid(experiment, experiment.in_habitat(first), *rest)
        else:
            meaning = operator.local(first, *rest)
        templates.append((operator, meaning))
    changing = tuple(experiment.quantities.changing.items())
    roots, values = _written_out(roots, tuple(templates), changing), experiment.quantities.values
    derivations = [label for label in labels(roots) if isinstance(label, Derived)]
    return roots, values | {it: it.function(experiment, *it.arguments) for it in derivations}


@functools.lru_cache(maxsize=64)
def _equations(model: Model, changing: Formulas, floored: bool, with_tangent: bool) -> list[Node]:
    """Each variable's next value or rate, then any tangents of those, then a map's checks."""
    new = [substitute(equation, dict(changing)) for equation in model.equations.values()]
    if floored:
        # Not `value < floor`: a negative density is a fault to report, not one to hide.
        floor = derived(_floor)
        new = [apply("where", apply("<", apply("abs", value), floor), 0, value) for value in new]
    seeds = {name(variable): name(tangent_name(variable)) for variable in model.variables}
    checks = model.checks.values() if model.form == "map" else ()
    after = dict(zip(model.variables, new, strict=True))
    return [
        *new,
        *(tangents(new, seeds) if with_tangent else ()),
        *(substitute(c, after) for c in checks),
    ]


def _floor(experiment: Experiment) -> float:
    return experiment.settings.floor


@functools.lru_cache(maxsize=64)
def _spatial_operators(roots: tuple[Node, ...]) -> list[tuple[Operator, int]]:
    """Each with the number of its operands."""
    return list({node.label: len(node.operands) for node in spatial_in(roots)}.items())


@functools.lru_cache(maxsize=64)
def _written_out(
    roots: tuple[Node, ...], templates: Templates, changing: Formulas
) -> tuple[Node, ...]:
    meanings = {operator: substitute(template, dict(changing)) for operator, template in templates}

    def written(node: Node) -> Node:
        if not node.is_spatial:
            return node
        return substitute(meanings[node.label], dict(enumerate(node.operands)))

    return tuple(rewrite(roots, written))


@functools.lru_cache(maxsize=64)
def _plan(
    model: Model, roots: tuple[Node, ...], fields: frozenset[Any], with_tangent: bool
) -> StepPlan:
    *results, masking = roots
    results, delays = [substitute(masking, {0: result}) for result in results], model.delays
    if with_tangent:
        delays = delays | {tangent_name(variable): delay for variable, delay in delays.items()}
    new, checks = results[: len(delays)], results[len(delays) :]
    logged = [*new[: len(model.variables)], *checks] if model.form == "map" else []
    habitat = masking.operands[0] if masking.operands else None
    return plan_step(dict(zip(delays, new, strict=True)), delays, logged, fields, habitat)

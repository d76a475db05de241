"""From a model's equations to the trees of one experiment's step, which both steps work from.

Parameters that change during a run are written out, the floor and the habitat are applied, and each
spatial operator becomes what it means on this grid. Experiments that differ only in numbers get the
same trees, and so the same machine code.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from popsim.engine.stages import StepPlan, plan_step
from popsim.equations import tree
from popsim.equations.differentiate import tangents
from popsim.equations.operator import Operator
from popsim.equations.tree import Node, apply, name, substitute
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
    templates = {}
    for node in tree.spatial_in(roots):
        operator, (first, *rest) = node.label, map(name, range(len(node.operands)))
        if experiment.grid.shape:
            templates[operator] = operator.on_grid(experiment, experiment.in_habitat(first), *rest)
        else:
            templates[operator] = operator.local(first, *rest)
    changing = tuple(experiment.quantities.changing.items())
    roots = _written_out(tuple(roots), tuple(templates.items()), changing)
    derivations = [label for label in tree.labels(roots) if isinstance(label, tree.Derived)]
    found = {label: label.function(experiment, *label.arguments) for label in derivations}
    return roots, experiment.quantities.values | found


@functools.lru_cache(maxsize=64)
def _equations(model: Model, changing: Formulas, floored: bool, with_tangent: bool) -> list[Node]:
    """Each variable's next value or rate, then any tangents of those, then a map's checks."""
    new = [substitute(equation, dict(changing)) for equation in model.equations.values()]
    if floored:
        # Not `value < floor`: a negative density is a fault to report, not one to hide.
        floor = tree.derived(_floor)
        new = [apply("where", apply("<", apply("abs", value), floor), 0, value) for value in new]
    seeds = {name(variable): name(tangent_name(variable)) for variable in model.variables}
    checks = model.checks.values() if model.form == "map" else ()
    after = dict(zip(model.variables, new, strict=True))
    changes = tangents(new, seeds) if with_tangent else []
    return [*new, *changes, *(substitute(check, after) for check in checks)]


def _floor(experiment: Experiment) -> float:
    return experiment.settings.floor


@functools.lru_cache(maxsize=64)
def _written_out(
    roots: tuple[Node, ...], templates: Templates, changing: Formulas
) -> tuple[Node, ...]:
    meanings = {operator: substitute(template, dict(changing)) for operator, template in templates}

    def written(node: Node) -> Node:
        if not node.is_spatial:
            return node
        return substitute(meanings[node.label], dict(enumerate(node.operands)))

    return tuple(tree.rewrite(roots, written))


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

"""From a model's equations to the trees of one experiment's step, which both steps work from.

Parameters that change during a run are written out, the floor and the habitat are applied, and each
spatial operator becomes what it means on this grid. Experiments that differ only in numbers get the
same trees, and so the same machine code.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from popsim.engine.fixed_parts import with_fixed_parts
from popsim.engine.layouts import ClassAxes, FieldLayout, layout_of
from popsim.engine.stages import StepPlan, plan_step
from popsim.equations import tree
from popsim.equations.differentiate import tangents
from popsim.equations.tree import Node, apply, name, substitute
from popsim.models.model import Model
from popsim.spec.experiment import Experiment

Formulas = tuple[tuple[str, Node], ...]
Templates = tuple[tuple[Node, Node], ...]  # what each `_outline` of a spatial operator becomes


def tangent_name(variable: str) -> str:
    """A name that no spec can write, since it holds a space."""
    return f"tangent of {variable}"


def lower(experiment: Experiment, with_tangent: bool = False) -> tuple[StepPlan, dict[Any, Any]]:
    """The plan of a discrete-time step, and the value of each name in it but `t` and the state."""
    model, changing = experiment.model, tuple(experiment.quantities.changing.items())
    equations = _equations(model, changing, experiment.settings.floor > 0, with_tangent)
    roots, values = on_grid(experiment, [*equations, experiment.in_habitat(name(0))])
    state = {key: v for v in model.variables for key in (v, tangent_name(v))}
    return _plan(model, roots, *axes_of(experiment, values, state), with_tangent), values


def axes_of(
    experiment: Experiment, values: Mapping[Any, Any], state: Mapping[Any, str]
) -> tuple[frozenset[Any], ClassAxes]:
    """The names that need fields, and the classes of those. Each in `state` has a variable's."""
    # Without a grid every quantity may differ between the members of a batch.
    batched = experiment.quantities.values if experiment.batchable else ()
    fields = frozenset(key for key, value in values.items() if key in batched or np.ndim(value))
    if not (model := experiment.model).sets:
        return fields, ClassAxes()
    has_cells = math.prod(experiment.shape) > 1
    named = {key: FieldLayout(1, model.sizes[v], has_cells) for key, v in state.items()}
    named |= {key: layout_of(value) for key, value in values.items() if np.ndim(value) > 2}
    return fields, ClassAxes(tuple(named.items()), has_cells, bool(experiment.grid.shape))


def on_grid(
    experiment: Experiment, roots: Sequence[Node]
) -> tuple[tuple[Node, ...], dict[Any, Any]]:
    """The trees as they are on this experiment's grid, and the values of their fixed names."""
    templates = {}
    for node in tree.spatial_in(roots):
        outline = _outline(node)
        operator, (first, *rest) = outline.label, outline.operands
        if experiment.grid.shape:
            templates[outline] = operator.on_grid(experiment, experiment.in_habitat(first), *rest)
        else:
            templates[outline] = operator.local(first, *rest)
    changing = tuple(experiment.quantities.changing.items())
    roots = _written_out(tuple(roots), tuple(templates.items()), changing)
    roots = with_fixed_parts(experiment, roots, experiment.quantities.values)
    return roots, experiment.quantities.values | tree.derived_values(experiment, roots)


@functools.lru_cache(maxsize=64)
def _equations(model: Model, changing: Formulas, floored: bool, with_tangent: bool) -> list[Node]:
    """Each variable's next value, then any tangents of those, then the checks."""
    new = [substitute(equation, dict(changing)) for equation in model.equations.values()]
    if floored:
        # Not `value < floor`: a negative density is a fault to report, not one to hide.
        floor = tree.derived(floor_level)
        new = [apply("where", apply("<", apply("abs", value), floor), 0, value) for value in new]
    seeds = {name(variable): name(tangent_name(variable)) for variable in model.variables}
    after = dict(zip(model.variables, new, strict=True))
    changes = tangents(new, seeds) if with_tangent else []
    return [*new, *changes, *(substitute(check, after) for check in model.checks.values())]


def _outline(node: Node) -> Node:
    """With name(i) for its first operand, and for any other that is more than arithmetic."""
    plain = (i and not tree.nodes_of((o,), "operator") for i, o in enumerate(node.operands))
    return node.label(*(node.operands[i] if kept else name(i) for i, kept in enumerate(plain)))


def floor_level(experiment: Experiment) -> float:
    return experiment.settings.floor


@functools.lru_cache(maxsize=64)
def _written_out(
    roots: tuple[Node, ...], templates: Templates, changing: Formulas
) -> tuple[Node, ...]:
    meanings = {outline: substitute(template, dict(changing)) for outline, template in templates}

    def written(node: Node) -> Node:
        if not node.is_spatial:
            return node
        return substitute(meanings[_outline(node)], dict(enumerate(node.operands)))

    return tuple(tree.rewrite(roots, written))


@functools.lru_cache(maxsize=64)
def _plan(
    model: Model,
    roots: tuple[Node, ...],
    fields: frozenset[Any],
    classes: ClassAxes,
    with_tangent: bool,
) -> StepPlan:
    *results, masking = roots
    results, delays = [substitute(masking, {0: result}) for result in results], model.delays
    if with_tangent:
        delays = delays | {tangent_name(variable): delay for variable, delay in delays.items()}
    new, checks = results[: len(delays)], results[len(delays) :]
    logged = [*map(model.density_of, model.variables, new), *checks]
    habitat = masking.operands[0] if masking.operands else None
    return plan_step(dict(zip(delays, new, strict=True)), delays, logged, fields, habitat, classes)

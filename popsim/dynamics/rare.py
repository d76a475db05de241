"""What is rare, when a growth rate is asked for."""

from dataclasses import replace
from typing import Any

import numpy as np

from popsim.dynamics.autonomy import NotAnalysableError, refuse_automaton
from popsim.engine.reference.operators import Applier
from popsim.engine.start import start_of
from popsim.equations.evaluate import evaluate_all
from popsim.equations.tree import Node, rewrite, uses_any, without_delay, without_space
from popsim.operators.draws import Draw
from popsim.spec.experiment import Experiment

PROBES = 8  # steps at which the equations are tried, if they change with t or by chance


def with_mean_counts(experiment: Experiment) -> Experiment:
    """Each count that depends on the state gives way to its mean: a rate is that of a mean."""
    model = experiment.model

    def mean(node: Node) -> Node:
        counts = isinstance(node.label, Draw) and uses_any(node, model.variables)
        return (counts and node.label.mean(*node.operands)) or node

    equations = dict(zip(model.equations, rewrite(model.equations.values(), mean), strict=True))
    if equations == model.equations:
        return experiment
    return replace(experiment, model=replace(model, equations=equations))


def rare_variables(experiment: Experiment) -> tuple[list[str], list[str]]:
    """Those that are rare; and the residents that begin as the spec starts them, and not at 0.

    If the metric names a variable, all that can live without giving rise to it are residents.
    """
    model, chosen = experiment.model, experiment.settings.metrics.growth_rate.variable
    refuse_automaton(experiment)
    sizes = {v: float(np.abs(start_of(experiment, v)).max()) for v in model.variables}
    started = [v for v in model.signed if v not in model.mortal and v != chosen]
    present = _arising(experiment, sizes, set(started))
    for other in (v for v in model.variables if chosen and sizes[v] and v not in started):
        if chosen not in (trial := _arising(experiment, sizes, present | {other})):
            present, started = trial, [*started, other]
    rare = [variable for variable in model.mortal if variable not in present]
    if chosen in present or not rare:
        raise NotAnalysableError(
            "no_empty_state",
            f"{chosen or model.mortal[0]} appears even where there is none, so it is never rare. "
            "Take out its immigration.",
        )
    return rare, started


def _arising(experiment: Experiment, sizes: dict[str, float], present: set[str]) -> set[str]:
    """These variables, and all that they or nothing at all give rise to."""
    model, quantities = experiment.model, experiment.quantities
    local = (without_delay(without_space(equation)) for equation in model.equations.values())
    equations, random = list(map(quantities.expand, local)), np.random.default_rng(0)
    draws = Applier(experiment, lambda node: [random] * experiment.members)
    steps = np.linspace(0, experiment.steps, PROBES).round() + np.arange(PROBES)
    while True:
        values: dict[Any, Any] = dict(quantities.values)
        for variable in model.variables:
            size = (sizes[variable] or 1) * (variable in present)
            shape = (model.sizes[variable], 1, 1) if model.over(variable) else ()
            values[variable] = size * random.uniform(0.1, 1, shape)
        found = set(present)
        for step in steps if experiment.variation else steps[:1]:
            results = evaluate_all(equations, values | {"t": step * experiment.dt}, draws)
            pairs = zip(model.variables, results, strict=True)
            found |= {variable for variable, result in pairs if np.nan_to_num(result).any()}
        if found == present:
            return present
        present = found

"""What an event does to fields of densities."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from popsim.engine.occupied import OccupiedStep
from popsim.engine.reference.operators import drawing
from popsim.engine.streams import generators
from popsim.equations.evaluate import evaluate
from popsim.operators.draws import draws_in, is_count
from popsim.operators.forcing import stacks_in
from popsim.spec.experiment import Experiment


def purpose_of(experiment: Experiment, index: int, step: int) -> str:
    """Which names its random streams. Each repetition has its own."""
    return f"event {index}" + f" at {step}" * (step != experiment.settings.events[index].at)


def apply_event(
    experiment: Experiment, index: int, step: int, fields: Mapping[str, np.ndarray]
) -> None:
    values = {**experiment.quantities.values, "t": step * experiment.dt, **fields}
    whole = {v: field.reshape(experiment.shape_of(v), copy=False) for v, field in fields.items()}
    _change(experiment, index, step, whole, values)


def apply_where_occupied(occupied: OccupiedStep, index: int, step: int) -> bool:
    """Says whether the event is one that can be: it multiplies, and draws for no empty cell."""
    experiment = occupied.experiment
    condition, amounts = experiment.event_trees(index)
    trees = list(map(experiment.quantities.expand, (condition, *amounts.values())))
    if experiment.settings.events[index].action != "multiply" or stacks_in(trees):
        return False
    if not all(draw.shared for draw in draws_in(trees)):
        return False
    values = occupied.at_cells({**experiment.quantities.values, "t": float(step)})
    state = {variable: np.array(values[variable], ndmin=1) for variable in occupied.fields}
    _change(experiment, index, step, state, values, everywhere=True)
    occupied.put(values.cells, state)
    return True


def _change(
    experiment: Experiment,
    index: int,
    step: int,
    fields: Mapping[str, np.ndarray],
    values: Mapping[Any, Any],
    everywhere: bool = False,
) -> None:
    """`everywhere` says that all of the fields' cells are habitat."""
    action, purpose = experiment.settings.events[index].action, purpose_of(experiment, index, step)
    draws, expand = drawing(experiment, purpose), experiment.quantities.expand
    condition, written = experiment.event_trees(index)
    where = evaluate(expand(condition), values, draws) != 0
    where = where if experiment.habitat is None or everywhere else where & experiment.habitat
    # Every amount is worked out from the state before the event.
    amounts = {v: np.array(evaluate(expand(tree), values, draws)) for v, tree in written.items()}
    for variable, amount in amounts.items():
        field = fields[variable]
        with np.errstate(all="ignore"):
            if action == "set":
                np.copyto(field, amount, where=where)
            elif action == "multiply" and experiment.is_whole(variable):
                _thin(experiment, field, amount, where, f"{purpose} survival of {variable}")
            else:
                getattr(np, action)(field, amount, out=field, where=where)


def _thin(experiment: Experiment, field: np.ndarray, factor: Any, where: Any, purpose: str) -> None:
    """Each individual survives with that chance. At a factor of 2.5 it becomes two or three."""
    chosen = np.nonzero((field != 0) & where)
    counts, (chances, copies) = field[chosen], np.modf(np.broadcast_to(factor, field.shape)[chosen])
    possible = is_count(counts) & (chances >= 0) & (copies >= 0)
    survivors = np.full(len(counts), np.nan)
    for member, generator in enumerate(generators(experiment, purpose)):
        own = possible if experiment.members == 1 else possible & (chosen[-1] == member)
        survivors[own] = generator.binomial(counts[own].astype(np.int64), chances[own])
    field[chosen] = counts * copies + survivors

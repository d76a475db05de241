"""What an event does to fields of densities."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from popsim.engine.reference.operators import drawing
from popsim.engine.streams import generators
from popsim.operators.draws import is_count
from popsim.spec.experiment import Experiment


def purpose_of(experiment: Experiment, index: int, step: int) -> str:
    """Which names its random streams. Each repetition has its own."""
    return f"event {index}" + f" at {step}" * (step != experiment.settings.events[index].at)


def apply_event(
    experiment: Experiment, index: int, step: int, fields: Mapping[str, np.ndarray]
) -> None:
    event = experiment.settings.events[index]
    draws = drawing(experiment, purpose_of(experiment, index, step))
    known = {"t": step * experiment.dt, **fields}
    condition, written = experiment.event_trees(index)
    where = experiment.value(condition, draws, **known) != 0
    where = where if experiment.habitat is None else where & experiment.habitat
    # Every amount is worked out from the state before the event.
    amounts = {v: np.array(experiment.value(a, draws, **known)) for v, a in written.items()}
    for variable, amount in amounts.items():
        field = fields[variable].reshape(experiment.shape_of(variable), copy=False)
        with np.errstate(all="ignore"):
            if event.action == "set":
                np.copyto(field, amount, where=where)
            elif event.action == "multiply" and experiment.is_whole(variable):
                purpose = f"{purpose_of(experiment, index, step)} survival of {variable}"
                _thin(experiment, field, amount, where, purpose)
            else:
                getattr(np, event.action)(field, amount, out=field, where=where)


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

"""What an event does to fields of densities."""

from collections.abc import Mapping

import numpy as np

from popsim.engine.reference.operators import drawing
from popsim.spec.experiment import Experiment


def apply_event(experiment: Experiment, index: int, fields: Mapping[str, np.ndarray]) -> None:
    event = experiment.settings.events[index]
    draws = drawing(experiment, f"event {index}")
    known = {"t": event.at * experiment.dt, **fields}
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
            else:
                getattr(np, event.action)(field, amount, out=field, where=where)

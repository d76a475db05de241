"""A model's compiled step, bound to the memory and the operators of one experiment."""

import itertools
import math
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from popsim.engine.compiled.callees import Callees
from popsim.engine.compiled.generate import block_edges, generate
from popsim.engine.fronts import ROUTINES
from popsim.engine.log import log_columns
from popsim.engine.reference.step import ReferenceStep
from popsim.native.loader import source_of
from popsim.native.routine import Routine

CELLS_PER_THREAD = 1_000_000  # below this, waiting for each other costs threads their gain


class CompiledStep:
    """Does what a `ReferenceStep` does, to the same fields. May raise `CannotCompile`."""

    def __init__(self, reference: ReferenceStep, threads: int) -> None:
        plan, values, experiment = reference.plan, reference.values, reference.applier.experiment
        self.history, edges = reference.history, block_edges(experiment.shape)
        rows, columns = (1, *experiment.shape)[-2:]
        blocks = math.ceil(rows / len(edges))
        self.threads = max(min(threads, rows * columns // CELLS_PER_THREAD, blocks), 1)
        others = {node: self.history.new_field() for node in (*plan.given, *plan.scratch)}
        self.given = {node.label: others[node] for node in plan.given}
        self.number_names, self.numbers = (
            [n.label for n in plan.numbers],
            np.empty(len(plan.numbers)),
        )
        self.use(values)
        self.fields = [*itertools.chain(*self.history.buffers.values()), *others.values()]
        self.callees = callees = Callees(plan, reference.applier, self.fields)
        # What the step shares with the routine that logs it.
        partials = np.empty((len(plan.logged), 3, blocks))
        shared = {"rows": rows, "columns": columns, "partials": partials, "halted": callees.halted}
        self.routine = Routine(
            generate(plan, batched=not experiment.grid.shape),
            "advance",
            **shared,
            block=edges.size,
            edges=edges,
            fields=self.fields,
            numbers=self.numbers,
            log_columns=log_columns(experiment),
            log_step=_logger(reference, shared) if experiment.grid.shape else None,
            barrier=callees.callback(threading.Barrier(self.threads).wait, 0)
            if self.threads > 1
            else None,
            **callees.operators,
        )

    def use(self, values: Mapping[Any, Any]) -> None:
        """These values for the names in the plan, from now on."""
        self.numbers[:] = [values[label] for label in self.number_names]
        for label, field in self.given.items():
            field[...] = values[label]

    def advance(self, step: int, log: np.ndarray) -> int:
        steps, turns = self.routine.bind(log, len(log)), self.history.turns
        if self.threads == 1:
            done = steps(step, turns, 0, 1)
        else:
            with ThreadPoolExecutor(self.threads) as pool:
                each = range(self.threads)
                done = min(pool.map(lambda i: steps(step, turns, i, self.threads), each))
        self.callees.confirm(done)
        self.history.turns += done
        return done


def _logger(reference: ReferenceStep, shared: dict[str, Any]) -> Routine:
    fronts = reference.summarise.fronts
    buffer = reference.history.buffers[fronts.variable] if fronts else []
    return Routine(
        source_of(ROUTINES),
        "log_step",
        **shared,
        quantities=len(reference.plan.logged),
        variables=len(reference.applier.experiment.model.variables),
        blocks=shared["partials"].shape[-1],
        front_fields=len(buffer),
        front_buffer=buffer,
        find_fronts=fronts and fronts.routine,
    )

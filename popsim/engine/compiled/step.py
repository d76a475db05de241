"""A model's compiled step, bound to the memory and the operators of one experiment."""

import math
import threading
from collections import defaultdict
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from popsim.engine.compiled.callees import Callees
from popsim.engine.compiled.generate import block_edges, generate
from popsim.engine.fronts import ROUTINES
from popsim.engine.layouts import FieldLayout
from popsim.engine.log import log_columns
from popsim.engine.reference.step import ReferenceStep
from popsim.equations.tree import Node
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
        self.threads = 1 if plan.layouts else self.threads  # whose loops read each other's results
        storage = self.history.storage
        others = {node: storage.new(plan.layout(node), values[node.label]) for node in plan.given}
        others |= {node: storage.new(plan.layout(node)) for node in plan.scratch}
        self.given = {node.label: others[node] for node in plan.given}
        self.number_names = [n.label for n in plan.numbers]
        self.numbers = np.empty(len(plan.numbers))
        self.numbers[:] = [values[label] for label in self.number_names]
        listed = defaultdict[FieldLayout, list[np.ndarray]](list)
        for variable, buffer in self.history.buffers.items():
            listed[plan.layout(variable)] += buffer
        for node, block in others.items():
            listed[plan.layout(node)].append(block)
        self.callees = callees = Callees(plan, reference.applier, storage, listed, values)
        # What the step shares with the routine that logs it.
        partials = np.empty((len(plan.logged), 3, blocks))
        shared = {"rows": rows, "columns": columns, "partials": partials, "halted": callees.halted}
        self.routine = Routine(
            generate(plan, batched=not experiment.grid.shape),
            "advance",
            **shared,
            block=edges.size,
            edges=edges,
            **storage.record(plan.groups, listed),
            numbers=self.numbers,
            **plan.column_record,
            log_columns=log_columns(experiment),
            log_step=_logger(reference, others, shared) if experiment.grid.shape else None,
            barrier=callees.callback(threading.Barrier(self.threads).wait, 0)
            if self.threads > 1
            else None,
            **callees.record,
        )

    def use(self, values: Mapping[Any, Any]) -> None:
        """These values for the names in a plan without classes, from now on."""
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


def _logger(
    reference: ReferenceStep, others: Mapping[Node, np.ndarray], shared: dict[str, Any]
) -> Routine:
    fronts, model = reference.summarise.fronts, reference.applier.experiment.model
    buffer = reference.history.buffers[fronts.variable] if fronts else []
    if fronts and model.over(fronts.variable):
        buffer = [others[reference.plan.logged[list(model.variables).index(fronts.variable)]]]
    return Routine(
        source_of(ROUTINES),
        "log_step",
        **shared,
        quantities=len(reference.plan.logged),
        variables=len(model.variables),
        blocks=shared["partials"].shape[-1],
        front_fields=len(buffer),
        front_buffer=buffer,
        find_fronts=fronts and fronts.routine,
    )

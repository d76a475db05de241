"""A model's compiled step, bound to the memory and the operators of one experiment."""

import functools
import itertools
import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from popsim.engine.compiled.generate import LEFT_EDGE, RIGHT_EDGE, generate
from popsim.engine.fronts import ROUTINES
from popsim.engine.log import log_columns
from popsim.engine.reference.operators import Applier
from popsim.engine.reference.step import ReferenceStep
from popsim.engine.stages import is_inline
from popsim.equations.tree import Node
from popsim.native.loader import source_of
from popsim.native.routine import Callback, Routine

BLOCK_CELLS = 8192
CELLS_PER_THREAD = 1_000_000  # below this, waiting for each other costs threads their gain


class CompiledStep:
    """Does what a `ReferenceStep` does, to the same fields. May raise `CannotCompile`."""

    def __init__(self, reference: ReferenceStep, threads: int) -> None:
        plan, values, experiment = reference.plan, reference.values, reference.applier.experiment
        self.history, self.halted = reference.history, np.zeros(1, np.int64)
        rows, columns = (1, *experiment.shape)[-2:]
        edges = np.zeros((min(max(BLOCK_CELLS // columns, 1), rows), columns), np.uint8)
        edges[:, 0] |= LEFT_EDGE
        edges[:, -1] |= RIGHT_EDGE
        blocks = math.ceil(rows / len(edges))
        self.threads = max(min(threads, rows * columns // CELLS_PER_THREAD, blocks), 1)
        others = {node: self.history.new_field() for node in (*plan.given, *plan.scratch)}
        for node in plan.given:
            others[node][...] = values[node.label]
        self.fields = [*itertools.chain(*self.history.buffers.values()), *others.values()]
        self.callbacks: list[Callback] = []
        called = enumerate(node for node in plan.operators if not is_inline(node))
        # What the step shares with the routine that logs it.
        partials = np.empty((len(plan.logged), 3, blocks))
        shared = {"rows": rows, "columns": columns, "partials": partials, "halted": self.halted}
        self.routine = Routine(
            generate(plan, batched=not experiment.grid.shape),
            "advance",
            **shared,
            block=edges.size,
            edges=edges,
            fields=self.fields,
            numbers=np.array([values[node.label] for node in plan.numbers], float),
            log_columns=log_columns(experiment) if plan.logged else 0,
            log_step=_logger(reference, shared) if plan.logged and experiment.grid.shape else None,
            barrier=self._callback(threading.Barrier(self.threads).wait, 0)
            if self.threads > 1
            else None,
            **{f"operator{i}": self._operator(node, reference.applier) for i, node in called},
        )
        if not plan.logged:  # as in continuous time, whose steps write no log
            self._once = self.routine.bind(np.empty((1, 0, experiment.members)), 1)

    def compute(self, t: float) -> None:
        self._run(self._once, t)

    def advance(self, step: int, log: np.ndarray) -> int:
        done = self._run(self.routine.bind(log, len(log)), step)
        self.history.turns += done
        return done

    def _run(self, steps: Callable[..., int], start: float) -> int:
        self.halted[0], turns = 0, self.history.turns
        if self.threads == 1:
            done = steps(start, turns, 0, 1)
        else:
            with ThreadPoolExecutor(self.threads) as pool:
                each = range(self.threads)
                done = min(pool.map(lambda i: steps(start, turns, i, self.threads), each))
        for callback in self.callbacks:
            callback.confirm(done)
        return done

    def _operator(self, node: Node, applier: Applier) -> Routine | Callback:
        """As the generated code calls it: with its operands' fields, and then its own."""
        form, count = node.label.compiled(applier.context(node)), len(node.operands) + 1
        if isinstance(form, Routine):
            form.bind(*self.fields[:1] * count)
            return form
        at = {field.ctypes.data: field for field in self.fields}
        form = form or functools.partial(_overwriting, applier.by_numpy(node))
        return self._callback(lambda *addresses: form(*map(at.__getitem__, addresses)), count)

    def _callback(self, function: Callable[..., Any], count: int) -> Callback:
        self.callbacks.append(Callback(function, count, self.halted))
        return self.callbacks[-1]


def _overwriting(form: Callable[..., Any], *fields: np.ndarray) -> None:
    with np.errstate(all="ignore"):
        fields[-1][...] = form(*fields[:-1])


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

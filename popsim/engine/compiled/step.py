"""A model's compiled step, bound to the memory and the operators of one experiment."""

from __future__ import annotations

import ctypes
import math
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from popsim.engine.applying import Applier
from popsim.engine.compiled.generate import LEFT_EDGE, RIGHT_EDGE, generate
from popsim.engine.fronts import ROUTINES
from popsim.engine.history import History
from popsim.engine.log import Summariser, log_columns
from popsim.engine.stages import StepPlan, is_inline
from popsim.equations.tree import Node
from popsim.native.loader import source_of
from popsim.native.routine import Callback, Routine
from popsim.spec.experiment import Experiment

BLOCK_CELLS = 8192
CELLS_PER_THREAD = 1_000_000  # below this, waiting for each other costs threads their gain


class CompiledStep:
    """Does what `ReferenceStep` does. May raise `CannotCompile`."""

    def __init__(
        self,
        plan: StepPlan,
        values: Mapping[Any, Any],
        history: History,
        applier: Applier,
        summarise: Summariser,
        threads: int,
    ) -> None:
        experiment, self.history = applier.experiment, history
        rows, columns = (1, *experiment.shape)[-2:]
        edges = np.zeros((min(max(BLOCK_CELLS // columns, 1), rows), columns), np.uint8)
        edges[:, 0] |= LEFT_EDGE
        edges[:, -1] |= RIGHT_EDGE
        blocks = math.ceil(rows / len(edges))
        self.threads = max(min(threads, rows * columns // CELLS_PER_THREAD, blocks), 1)
        others = {node: history.new_field() for node in (*plan.given, *plan.scratch)}
        for node in plan.given:
            others[node][...] = values[node.label]
        fields = [*(f for buffer in history.buffers.values() for f in buffer), *others.values()]
        partials, self.halted = np.empty((len(plan.logged), 3, blocks)), np.zeros(1, np.int64)
        called = (node for node in plan.operators if not is_inline(node))
        self.operators = [_routine(node, applier, fields, self.halted) for node in called]
        self.logger = None
        if plan.logged and experiment.grid.shape:
            self.logger = _logger(experiment, history, summarise, partials, self.halted)
        self.barrier = ctypes.CFUNCTYPE(ctypes.c_int64)(threading.Barrier(self.threads).wait)
        self.routine = Routine(
            generate(plan, batched=not experiment.grid.shape),
            "advance",
            rows=rows,
            columns=columns,
            block=edges.size,
            edges=edges,
            fields=fields,
            numbers=np.array([values[node.label] for node in plan.numbers], float),
            codes=np.array([routine.code_address for routine in self.operators], np.int64),
            records=np.array([routine.record_address for routine in self.operators], np.int64),
            partials=partials,
            log_columns=log_columns(experiment) if plan.logged else 0,
            log_code=self.logger.code_address if self.logger else 0,
            log_record=self.logger.record_address if self.logger else 0,
            barrier=ctypes.cast(self.barrier, ctypes.c_void_p).value if self.threads > 1 else 0,
            halted=self.halted,
        )
        self._no_log = np.empty((1, 0, experiment.members))
        self._callbacks = [routine for routine in self.operators if isinstance(routine, Callback)]

    def compute(self, t: float) -> None:
        self._run(t, self._no_log)

    def advance(self, step: int, log: np.ndarray) -> int:
        done = self._run(step, log)
        self.history.turns += done
        return done

    def _run(self, start: float, log: np.ndarray) -> int:
        self.halted[0] = 0
        arguments = log, len(log), start, self.history.turns
        if self.threads == 1:
            done = self.routine(*arguments, 0, 1)
        else:
            with ThreadPoolExecutor(self.threads) as pool:
                each = range(self.threads)
                done = min(pool.map(lambda i: self.routine(*arguments, i, self.threads), each))
        for callback in self._callbacks:
            callback.confirm(done)
        return done


def _routine(
    node: Node, applier: Applier, fields: list[np.ndarray], halted: np.ndarray
) -> Routine | Callback:
    """An operator, as the generated code calls it: with its operands' fields, and then its own."""
    form: Callable[..., None] | None = node.label.compiled(applier.context(node))
    count = len(node.operands) + 1
    if isinstance(form, Routine):
        form.check(*fields[:1] * count)
        return form
    by_numpy = None if form else applier.by_numpy(node)
    at = {field.ctypes.data: field for field in fields}

    def apply(*addresses: int) -> None:
        *operands, target = map(at.__getitem__, addresses)
        if form:
            form(*operands, target)
        elif by_numpy:
            with np.errstate(all="ignore"):
                target[...] = by_numpy(*operands)

    return Callback(apply, count, halted)


def _logger(
    experiment: Experiment,
    history: History,
    summarise: Summariser,
    partials: np.ndarray,
    halted: np.ndarray,
) -> Routine:
    fronts = summarise.fronts and summarise.fronts.routine
    buffer = history.buffers[summarise.fronts.variable] if summarise.fronts else []
    rows, columns = (1, *experiment.shape)[-2:]
    return Routine(
        source_of(ROUTINES),
        "log_step",
        quantities=len(partials),
        variables=len(experiment.model.variables),
        blocks=partials.shape[-1],
        partials=partials,
        halted=halted,
        rows=rows,
        columns=columns,
        front_fields=len(buffer),
        front_buffer=buffer,
        front_code=fronts.code_address if fronts else 0,
        front_record=fronts.record_address if fronts else 0,
    )

"""A model's compiled equations, bound to the memory and the operators of one experiment."""

from __future__ import annotations

import ctypes
import functools
import math
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from popsim.engine import lowering
from popsim.engine.compiled import job
from popsim.engine.log import FrontFinder
from popsim.engine.movement import blocked_neighbours, operator_for, returned_share
from popsim.engine.streams import CompiledDraw
from popsim.equations.tree import Node
from popsim.native.loader import routine, routine_from_source
from popsim.spec.experiment import Experiment

BLOCK_CELLS = 8192
CELLS_PER_THREAD = 1_000_000  # below this, waiting for each other costs threads their gain
ALIGNMENT = 8  # float64s in a cache line
CHORE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)
Chore = tuple[int, int, int, int]  # a row of the table: see `native.job`


class Program:
    """Fill the fields, `connect`, and `run`. For a flow, a step leaves the rates in `output`."""

    def __init__(self, experiment: Experiment, with_tangent: bool = False) -> None:
        self.experiment = experiment
        self.with_tangent = with_tangent
        shape = lowering.shape_of(experiment, with_tangent)
        self.plan, self.layout, source = lowering.compile_shape(shape)
        self.advance = routine_from_source(source, "advance").call
        self.cells, self.columns = math.prod(experiment.shape), experiment.shape[-1]
        self.draws: list[CompiledDraw] = []
        self.job = np.zeros(job.SIZE, np.int64)
        self._kept: list[Any] = []  # whatever compiled code holds the address of
        self._callbacks = self._finished_callbacks = 0
        self._failure: BaseException | None = None

        self._fields = dict(self._allocate(slot) for slot in range(self.plan.slot_count))
        self.slots = np.array(list(self._fields))
        for node, slot in self.plan.slots.items():
            if node.kind == "name" and node.label not in self.plan.rings and not self._stored(node):
                self._fields[self.slots[slot]][...] = self._value(node.label)

    def field(self, variable: str, back: int = 0) -> np.ndarray:
        """A view of the variable now, or `back` steps ago. It lasts until the next step."""
        return self._fields[self.slots[self.plan.rings[variable][1 + back]]]

    def output(self, variable: str) -> np.ndarray:
        return self.field(variable, -1)

    def history(self, variable: str) -> list[np.ndarray]:
        """The present field, then each earlier one that the equations need."""
        return [self.field(variable, k) for k in range(len(self.plan.rings[variable]) - 1)]

    def connect(self, exact_tails: bool, threads: int, fronts: FrontFinder | None) -> None:
        """Build the dispersal operators and lay out the tables."""
        rows = max(BLOCK_CELLS // self.columns, 1)
        block = min(rows * self.columns, self.cells)
        self.blocks = -(-self.cells // block)
        edges = np.zeros((block // self.columns, self.columns), np.uint8)
        edges[:, 0] |= job.LEFT_EDGE
        edges[:, -1] |= job.RIGHT_EDGE
        groups = [
            [chore for node in stage.prepares for chore in self._prepare(node, exact_tails)]
            for stage in self.plan.stages
        ]
        groups.append(self._finishing(fronts))
        self.threads = max(min(threads, self.cells // CELLS_PER_THREAD, self.blocks), 1)
        self.job[: job.LOG] = [
            self.slots.ctypes.data,
            self._keep(np.array([self._value(label) for label in self.plan.numbers], float)),
            self._keep(np.array([chore for group in groups for chore in group])),
            self._keep(np.cumsum([0, *map(len, groups)])),
            self.cells,
            self.columns,
            block,
            self._keep(edges),
            self._keep(np.empty(3 * self.blocks * len(self.plan.outputs))),
        ]
        self._job_address = self.job.ctypes.data
        if self.threads > 1:
            wait = ctypes.CFUNCTYPE(ctypes.c_int64)(threading.Barrier(self.threads).wait)
            self.job[job.BARRIER] = self._keep(wait)

    def run(self, start: float, log: np.ndarray) -> int:
        """Take a step for each row of `log`. Stops before a step that is not finite."""
        first_row, row_bytes = log.ctypes.data, log.strides[0]
        self.job[job.LOG], self.job[job.HALT] = first_row, 0
        self._finish_context[1] = row_bytes
        self._finished_callbacks = 0
        advance = functools.partial(self.advance, self._job_address, start, len(log))
        if self.threads == 1:
            advance(0, 1)
        else:
            with ThreadPoolExecutor(self.threads) as pool:
                for thread in range(self.threads):
                    pool.submit(advance, thread, self.threads)
        done = (int(self.job[job.LOG]) - first_row) // row_bytes
        if self._failure:
            raise self._failure
        # ctypes swallows a Ctrl-C that arrives just as a callback starts.
        if self._finished_callbacks < done * self._callbacks:
            raise KeyboardInterrupt
        return done

    def _allocate(self, slot: int) -> tuple[int, np.ndarray]:
        """A field with spare rows around it. Fields are staggered, lest they share cache sets."""
        margin = (
            2 * self.columns if self.layout.rows or self.layout.boundary == "periodic" else 0
        ) + 2
        memory = np.zeros(self.cells + 2 * margin + 512 + ALIGNMENT)
        wanted = (slot * 17 * ALIGNMENT) % 512
        start = margin + (wanted - memory.ctypes.data // 8 - margin) % 512
        field = memory[start : start + self.cells].reshape(self.experiment.shape)
        return field.ctypes.data, field

    def _stored(self, node: Node) -> bool:
        return any(node in stage.stores for stage in self.plan.stages)

    def _value(self, label: str) -> Any:
        experiment = self.experiment
        if label in experiment.quantities.values:
            return experiment.quantities.values[label]
        for kernel in experiment.settings.dispersal:
            if label == lowering.returned_name(kernel):
                return returned_share(experiment, kernel)
            if label == lowering.fraction_name(kernel):
                return experiment.fractions[kernel].label
        if label == lowering.BLOCKED:
            return blocked_neighbours(experiment)
        return {lowering.FLOOR: experiment.settings.floor, lowering.HABITAT: experiment.habitat}[
            label
        ]

    def _keep(self, thing: Any) -> int:
        """The address of an array or a callback, which from now on lives as long as this does."""
        self._kept.append(thing)
        if isinstance(thing, np.ndarray):
            return thing.ctypes.data
        return ctypes.cast(thing, ctypes.c_void_p).value or 0

    def _chore(self, function: str, context: Any, source: int = 0, target: int = 0) -> Chore:
        address = routine("popsim.engine.compiled.routines", function).address
        return address, self._keep(np.asarray(context, np.int64)), source, target

    def _prepare(self, node: Node, exact_tails: bool) -> list[Chore]:
        operands = [self.plan.slots[operand] for operand in node.operands] or [0]
        if node.kind == "neighbours":
            if not self.layout.rows or self.layout.boundary == "absorbing":
                return []
            copied = [0, self.cells - self.columns][
                :: -1 if self.layout.boundary == "periodic" else 1
            ]
            return [
                self._chore("fill_outer_rows", [self.cells, self.columns, *copied], operands[0])
            ]
        target = self.plan.slots[node]
        if node.kind == "draw":
            second = self.slots.ctypes.data + 8 * operands[-1]
            self.draws.append(CompiledDraw(self.experiment, node.label, second))
            return [self._chore("draw", self.draws[-1].context, operands[0], target)]
        dispersal = operator_for(self.experiment, node.label, exact_tails)
        self._kept.append(dispersal)
        native = dispersal.native or (self._callback(dispersal.apply), 0)
        return [(*native, operands[0], target)]

    def _callback(self, apply: Callable[[np.ndarray, np.ndarray], None]) -> int:
        # A proxy, since a cycle through `self` would keep the fields until the next collection.
        program = weakref.proxy(self)

        def chore(_: int, source: int, target: int) -> int:
            try:
                apply(program._fields[source], program._fields[target])
            except BaseException as failure:  # it cannot cross compiled code; `run` raises it
                program._failure = failure
                return 1
            program._finished_callbacks += 1
            return 0

        self._callbacks += 1
        return self._keep(CHORE(chore))

    def _finishing(self, fronts: FrontFinder | None) -> list[Chore]:
        experiment, rings = self.experiment, self.plan.rings
        is_map = experiment.model.form == "map"
        chores = []
        if is_map and fronts and not self.with_tangent:
            self._kept.append(fronts)
            context = fronts.context(self.job[job.LOG :])
            chores.append(self._chore("find_fronts", context, rings[fronts.variable][0]))
        turned = [len(ring) for ring in rings.values()] if is_map else []
        blocks = 0 if self.layout.members else self.blocks
        counts = len(self.plan.outputs), len(experiment.model.variables), len(turned)
        self._finish_context = np.array([self.job.ctypes.data, 0, blocks, *counts, *turned])
        return [*chores, self._chore("finish_step", self._finish_context)]

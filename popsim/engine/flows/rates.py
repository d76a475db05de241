"""A plan's trees as the function that the integrator calls: compiled, or else in NumPy."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from popsim.engine.compiled.callees import Callees
from popsim.engine.compiled.generate import ADDED, LENGTH, block_edges, generate_rates
from popsim.engine.layouts import PLAIN, Storage
from popsim.engine.reference.operators import Applier
from popsim.engine.reference.step import flush_subnormals
from popsim.engine.stages import StepPlan
from popsim.equations.evaluate import evaluate_all
from popsim.equations.tree import Node, name
from popsim.native.loader import CannotCompile
from popsim.native.routine import Routine


class Rates:
    """From one of the work `vectors` to another, in which each variable is `span` after the last.

    So is each of a variable's classes. Without a `shape`, each of so many `lanes` has its own time,
    step and `plan.given` values.
    """

    def __init__(
        self,
        plan: StepPlan,
        values: Mapping[Any, Any],
        applier: Applier,
        vectors: np.ndarray,
        lagged: np.ndarray,
        shape: tuple[int, ...],
        lanes: int,
        span: int,
    ) -> None:
        self.plan, self.values, self.applier = plan, values, applier
        self.shape, self.lanes, self.span = shape, lanes, span
        self.storage = Storage(shape or (lanes,), plan.reads_ghosts, span)
        self.rows = sum(plan.layout(variable).rows for variable in plan.new)
        lags = [key for key in plan.delays if key not in plan.new]
        self.lags = dict(zip(lags, self._blocks(lagged.ravel(), map(name, lags)), strict=True))
        self.calls = np.zeros(1, np.int64)
        self.routine: Routine | None = None
        with contextlib.suppress(CannotCompile):
            self.routine = self._compiled(vectors)

    def parameters(self, members: int) -> np.ndarray:
        """(member, parameter): what each lane has to be given."""
        names = [] if self.shape else [node.label for node in self.plan.given]
        columns = [np.broadcast_to(self.values[name], members) for name in names]
        return np.array(columns, float).reshape(len(names), members).T.copy()

    def __call__(
        self,
        out: np.ndarray,
        state: np.ndarray,
        given: np.ndarray,
        times: np.ndarray,
        lengths: np.ndarray,
        count: int,
        share: float,
        added: float,
    ) -> None:
        plan, lanes = self.plan, self.lanes
        out, state = (vector[: self.rows * self.span] for vector in (out, state))
        if self.routine:
            given = given[: 0 if self.shape else len(plan.given) * lanes]
            self.routine(out, state, given, times[:lanes], lengths[:lanes], count, share, added)
            self.confirm()
            return
        blocks = dict(zip(plan.new, self._blocks(state, plan.new), strict=True)) | self.lags
        fields = {n.label: self.storage.view(plan.layout(n), blocks[n.label]) for n in plan.state}
        values = {**self.values, **fields, ADDED.label: added}
        values |= {"t": times[0], LENGTH.label: share * lengths[0]}
        if not self.shape:
            values |= {key: field[:count] for key, field in fields.items()}
            values |= {node.label: given[k * lanes :][:count] for k, node in enumerate(plan.given)}
            values |= {"t": times[:count], LENGTH.label: lengths[:count]}
        results = evaluate_all(list(plan.new.values()), values, self.applier)
        for key, block, result in zip(plan.new, self._blocks(out, plan.new), results, strict=True):
            field = self.storage.view(plan.layout(key), block)
            (field if self.shape else field[:count])[...] = flush_subnormals(result)

    def confirm(self) -> None:
        """Raise whatever an operator in Python has raised since the last time."""
        calls, self.calls[0] = int(self.calls[0]), 0
        if self.routine:
            self.callees.confirm(calls)

    def _blocks(self, vector: np.ndarray, keys: Iterable[Node | str]) -> Iterator[np.ndarray]:
        for layout in map(self.plan.layout, keys):
            block = vector[: self.storage.strides(layout).size]
            yield block.reshape(self.storage.shape, copy=False) if layout == PLAIN else block
            vector = vector[layout.rows * self.span :]

    def _compiled(self, vectors: np.ndarray) -> Routine:
        plan, storage, shape = self.plan, self.storage, self.storage.shape
        listed = defaultdict(list)
        for node in (node for node in plan.state if node.label in self.lags):
            listed[plan.layout(node)].append(self.lags[node.label])
        for node in (*plan.given, *plan.scratch) if self.shape else ():
            value = self.values[node.label] if node in plan.given else None
            listed[plan.layout(node)].append(storage.new(plan.layout(node), value))
        every = defaultdict(list, {layout: [*blocks] for layout, blocks in listed.items()})
        for vector in vectors if plan.operators else ():
            for key, block in zip(plan.new, self._blocks(vector, plan.new), strict=True):
                every[plan.layout(key)].append(block)
        self.callees = Callees(plan, self.applier, storage, every, self.values)
        edges = block_edges(shape)
        numbers = [self.values[node.label] for node in plan.numbers if node not in (LENGTH, ADDED)]
        return Routine(
            generate_rates(plan, batched=not self.shape),
            "rates",
            rows=(1, *shape)[-2],
            columns=shape[-1],
            block=edges.size,
            edges=edges,
            **storage.record(plan.groups, listed),
            numbers=np.array(numbers, float),
            **plan.column_record,
            lanes=self.lanes,
            span=self.span,
            calls=self.calls,
            **self.callees.record,
        )

"""A plan's trees as the function that the integrator calls: compiled, or else in NumPy."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from popsim.engine.compiled.callees import Callees
from popsim.engine.compiled.generate import ADDED, LENGTH, block_edges, generate_rates
from popsim.engine.history import field_maker
from popsim.engine.reference.operators import Applier
from popsim.engine.reference.step import SMALLEST_NORMAL
from popsim.engine.stages import StepPlan
from popsim.equations.evaluate import evaluate_all
from popsim.native.loader import CannotCompile
from popsim.native.routine import Routine


class Rates:
    """From one of the work `vectors` to another, in which each variable is `span` after the last.

    Without a `shape`, each of so many `lanes` has its own time, step and `plan.given` values.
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
        self.lags = {
            ("lag", i): field for i, field in enumerate(self._fields(lagged.ravel(), len(lagged)))
        }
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
        out, state = (vector[: len(plan.new) * self.span] for vector in (out, state))
        if self.routine:
            given = given[: 0 if self.shape else len(plan.given) * lanes]
            self.routine(out, state, given, times[:lanes], lengths[:lanes], count, share, added)
            self.confirm()
            return
        fields = dict(zip(plan.new, self._fields(state, len(plan.new)), strict=True)) | self.lags
        values = {**self.values, **fields, ADDED.label: added}
        values |= {"t": times[0], LENGTH.label: share * lengths[0]}
        if not self.shape:
            values |= {key: field[:count] for key, field in fields.items()}
            values |= {node.label: given[k * lanes :][:count] for k, node in enumerate(plan.given)}
            values |= {"t": times[:count], LENGTH.label: lengths[:count]}
        results = evaluate_all(list(plan.new.values()), values, self.applier)
        for row, result in zip(out.reshape(-1, self.span), results, strict=True):
            result = np.broadcast_to(result, self.shape or count).ravel()
            row[: len(result)] = np.where(np.abs(result) < SMALLEST_NORMAL, 0, result)

    def confirm(self) -> None:
        """Raise whatever an operator in Python has raised since the last time."""
        calls, self.calls[0] = int(self.calls[0]), 0
        if self.routine:
            self.callees.confirm(calls)

    def _fields(self, vector: np.ndarray, count: int) -> np.ndarray:
        shape = self.shape or (self.lanes,)
        rows = vector[: count * self.span].reshape(count, self.span)[:, : math.prod(shape)]
        return rows.reshape(count, *shape, copy=False)

    def _compiled(self, vectors: np.ndarray) -> Routine:
        plan, shape = self.plan, self.shape or (self.lanes,)
        new_field = field_maker(plan, shape)
        others = {node: new_field() for node in (*plan.given, *plan.scratch) if self.shape}
        for node in others.keys() & plan.given:
            others[node][...] = self.values[node.label]
        fields = [
            *(self.lags[n.label] for n in plan.state if n.label in self.lags),
            *others.values(),
        ]
        states = [field for vector in vectors for field in self._fields(vector, len(plan.new))]
        self.callees, edges = Callees(plan, self.applier, fields + states), block_edges(shape)
        numbers = [self.values[node.label] for node in plan.numbers if node not in (LENGTH, ADDED)]
        return Routine(
            generate_rates(plan, batched=not self.shape),
            "rates",
            rows=(1, *shape)[-2],
            columns=shape[-1],
            block=edges.size,
            edges=edges,
            fields=fields,
            numbers=np.array(numbers, float),
            lanes=self.lanes,
            span=self.span,
            calls=self.calls,
            **self.callees.operators,
        )

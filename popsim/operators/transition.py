"""`transition(T, N)`: each individual draws its next class from its column of T, or dies."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from popsim.equations.operator import Call, Context, Limit
from popsim.equations.tree import Node
from popsim.errors import InputError
from popsim.native.routine import Routine
from popsim.operators.draws import Draw, is_count
from popsim.operators.move import ROUTINES
from popsim.operators.on_classes import Fields, OnClasses
from popsim.operators.product import Product
from popsim.operators.samplers import sampling_record
from popsim.operators.total import Total
from popsim.space.classes import NO_SET, ClassSet, Over, with_all_axes

if TYPE_CHECKING:
    from popsim.spec.experiment import Experiment

CERTAIN = 1 + 5e-13  # the most that a column may add up to: 1, but for round-off


@dataclass(frozen=True)
class Transition(Draw):
    usage = {"transition": ("chances", "count")}
    method, on_classes, counts = "multinomial", True, True
    hint = " transition(T, n) needs a whole n, and columns of T that add up to at most 1."
    fold = None
    origin: ClassSet = NO_SET

    @classmethod
    def parse(cls, call: Call) -> Node:
        OnClasses.parse(call)
        if call.scope.kernels is None:
            raise InputError("cannot use transition: only a model's equations can. Move it there.")
        return super().parse(call)

    def fitted(self, sets: Sequence[ClassSet], *operands: Over) -> Transition:
        matrix, count = operands
        if not (matrix.classes and matrix.origin and count == Over(matrix.origin)):
            raise InputError(
                f"gives transition {matrix} and {count}. It needs a matrix of chances, and then a "
                "count for each of its classes of origin. For one chance a class, use binomial."
            )
        if matrix.classes.ends or matrix.origin.ends:
            raise InputError(
                "uses transition on a continuous trait, which has densities and not counts. Write "
                "@, or list the classes."
            )
        return replace(self, over=Over(matrix.classes), origin=matrix.origin)

    def mean(self, *operands: Node) -> Node:
        return Product(self.origin, over=self.over)(*operands)

    def is_zero(self, *are_zero: bool) -> bool:
        return are_zero[1]

    def limits(self, experiment: Experiment, variable: str, *operands: Node) -> Iterator[Limit]:
        assert self.over.classes is not None
        yield Limit(operands[0], "must give transition chances that are", min=0)
        sums = Total(self.over.classes, over=Over(None, self.origin))(operands[0])
        subject = "must keep births out of transition: each column has to add up to"
        yield Limit(sums, subject, max=CERTAIN)

    def drawn(self, context: Context, *operands: Any) -> np.ndarray:
        """Cell by cell, and in each one class of origin after another."""
        shape = context.axes.with_classes(self.over.shape)
        origins, classes, places = self.origin.count, shape[0], shape[1:]
        chances = np.broadcast_to(with_all_axes(operands[0]), (origins, classes, *places))
        counts = np.broadcast_to(operands[1], (origins, *places))
        result = np.zeros((*places, classes))
        rows, columns, sources = np.nonzero(counts.transpose(1, 2, 0))
        counts, chances = counts[sources, rows, columns], chances[sources, :, rows, columns]
        possible = is_count(counts) & (chances >= 0).all(axis=1) & (chances.sum(axis=1) <= CERTAIN)
        # Without a grid each column is a member of the batch, with a generator of its own.
        members = context.axes.full_shape[0]
        ends = np.searchsorted(columns, np.arange(members + 1)) if members > 1 else [0, len(rows)]
        fates = np.full((len(counts), classes + 1), np.nan)
        for first, end, generator in zip(ends[:-1], ends[1:], context.generators, strict=True):
            own = first + np.flatnonzero(possible[first:end])
            with_death = np.pad(chances[own].clip(max=1), [(0, 0), (0, 1)])
            fates[own] = generator.multinomial(counts[own].astype(np.int64), with_death)
        np.add.at(result, (rows, columns), fates[:, :-1])
        return result.transpose(2, 0, 1)

    def routine(self, fields: Fields, context: Context) -> Routine | None:
        if not (record := sampling_record(self.method, context)):
            return None
        classes = self.over.lengths[1]
        return fields.routine(
            "transition",
            ROUTINES,
            **record,
            origins=self.origin.count,
            classes=classes,
            origin_stride=fields.first.origin,
            class_stride=fields.first.classes,
            matrix_step=fields.first.cell,
            source_stride=fields.last.classes,
            chances=np.zeros(classes + 1),
            fates=np.zeros(classes + 1, np.int64),
        )

"""`M @ N`: each class gets the sum, over the classes of origin, of M times N."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from popsim.equations.tree import ZERO, Node
from popsim.errors import InputError
from popsim.operators.on_classes import Fields, OnClasses
from popsim.space.classes import NO_SET, ClassSet, Over, by_class, with_all_axes
from popsim.system import machine

SPARSE = 0.15  # the share of entries below which it pays to pass over the zeros
BLAS_TERMS = 1_000_000  # entries times cells, from which a call through Python is worth it


@dataclass(frozen=True)
class Product(OnClasses):
    usage = {"@": ("matrix", "density")}
    summed: ClassSet = NO_SET

    def fitted(self, sets: Sequence[ClassSet], *operands: Over) -> Product:
        matrix, density = operands
        if not density.classes:
            raise InputError(
                f"has {density} after @, where one for each class belongs. Write * for a plain "
                "product."
            )
        if not matrix.origin:
            raise InputError(
                f"has {matrix} before @, where a matrix belongs. Write * for a plain product, or "
                "from(...) for what is taken in the class of origin."
            )
        if matrix.origin != density.classes:
            raise InputError(
                f"applies {matrix} to {density}. A matrix's columns must be the classes that it "
                "is applied to."
            )
        return Product(density.classes, over=Over(matrix.classes, density.origin))

    def evaluate(self, *operands: Any) -> np.ndarray:
        matrix, density = with_all_axes(operands[0]), by_class(operands[1], self.summed.count)
        matrix = np.broadcast_to(matrix, (self.summed.count, *matrix.shape[1:]))
        if matrix[0, 0].size == 1:
            rows = matrix[..., 0, 0].T @ density.reshape(*density.shape[:2], -1)
            result = rows.reshape(*rows.shape[:2], *density.shape[2:])
        else:
            result = np.einsum("jk...,ij...->ik...", matrix, density)
        return self.over.shaped(result * self.summed.width)

    def derivative(self, operands: Sequence[Node], changes: Sequence[Node]) -> Node:
        pairs = (changes[0], operands[1]), (operands[0], changes[1])
        return functools.reduce(Node.__add__, (self(*pair) for pair in pairs if ZERO not in pair))

    def pull_back(self, weights: np.ndarray, index: int, *operands: Any) -> np.ndarray:
        weights = with_all_axes(weights) * self.summed.width
        if index:
            return np.einsum("jk...,ik...->ij...", with_all_axes(operands[0]), weights)
        return np.einsum("ij...,ik...->jk...", by_class(operands[1], self.summed.count), weights)

    def routine(self, fields: Fields) -> Callable[..., None] | None:
        """Every form but BLAS adds the same terms in the same order, so that batches repeat."""
        if self.over.origin:
            return None
        origins, classes, width = self.summed.count, self.over.lengths[1], self.summed.width
        if fields.fixed is not None:
            matrix = np.broadcast_to(with_all_axes(fields.fixed)[..., 0, 0], (origins, classes)).T
            is_sparse = np.count_nonzero(matrix) < SPARSE * matrix.size
            is_large = fields.on_grid and matrix.size * fields.cells > BLAS_TERMS
            if is_large and not is_sparse and fields.last.cell and fields.last.classes:
                return functools.partial(_by_blas, np.ascontiguousarray(matrix * width), fields)
            if is_sparse or fields.cells > 1:
                rows, columns = np.nonzero(matrix)
                starts = np.searchsorted(rows, np.arange(classes + 1))
                return fields.weighted_sums(starts, columns, matrix[rows, columns], width)
        return fields.routine(
            "product",
            origins=origins,
            rows=classes,
            origin_stride=fields.first.origin,
            class_stride=fields.first.classes,
            matrix_step=fields.first.cell,
            source_stride=fields.last.classes,
            scale=width,
        )


def _by_blas(
    matrix: np.ndarray, fields: Fields, _: np.ndarray, density: np.ndarray, target: np.ndarray
) -> None:
    def rows(flat: np.ndarray, count: int, stride: int) -> np.ndarray:
        return np.ndarray((count, fields.cells), float, flat, 0, (8 * max(stride, fields.cells), 8))

    source = rows(density, matrix.shape[1], fields.last.classes)
    with machine.one_blas_thread(), np.errstate(all="ignore"):
        np.matmul(matrix, source, out=rows(target, len(matrix), fields.result.classes))

"""Sums over classes. Each takes an operator's first operand, its last, and its result.

A *stride* leads from one class to the next, and a *step* from one cell to the next. Either is 0 in
a field that is the same along that axis.
"""

from typing import Annotated, NamedTuple

from popsim.native.primitives import floats_from, inlined, multiply_add, select
from popsim.native.records import Floats, Integers

First = Annotated[Floats, "first_size"]
Source = Annotated[Floats, "source_size"]
Target = Annotated[Floats, "target_size"]


class WeightedSumsJob(NamedTuple):
    cells: int
    first_size: int
    source_size: int
    source_step: int
    target_size: int
    target_stride: int
    rows: int
    terms: int
    starts: Annotated[Integers, "rows + 1"]  # each row's first term
    sources: Annotated[Integers, "terms"]  # where each term's class begins
    weights: Annotated[Floats, "terms"]
    scale: float


def weighted_sums(job: WeightedSumsJob, _: First, source: Source, target: Target) -> None:
    for row in range(job.rows):
        out = floats_from(target, row * job.target_stride)
        first, end = job.starts[row], job.starts[row + 1]
        if job.cells == 1 or not job.source_step or first == end:
            total = 0.0
            for term in range(first, end):
                total = multiply_add(job.weights[term], source[job.sources[term]], total)
            for i in range(job.cells):
                out[i] = total * job.scale
            continue
        weight, one = job.weights[first], floats_from(source, job.sources[first])
        for i in range(job.cells):
            out[i] = weight * one[i]
        for term in range(first + 1, end, 2):  # two at a time halve the stores
            last = min(term + 1, end - 1)
            a, b = job.weights[term], job.weights[last] if last > term else 0.0
            one = floats_from(source, job.sources[term])
            two = floats_from(source, job.sources[last])
            for i in range(job.cells):
                out[i] = multiply_add(b, two[i], multiply_add(a, one[i], out[i]))
        _scale(out, job.cells, job.scale)


class ProductJob(NamedTuple):
    cells: int
    first_size: int
    source_size: int
    source_step: int
    target_size: int
    target_stride: int
    origins: int
    rows: int
    origin_stride: int  # these three are the matrix's
    class_stride: int
    matrix_step: int
    source_stride: int
    scale: float


def product(job: ProductJob, matrix: First, source: Source, target: Target) -> None:
    if job.cells == 1 and job.class_stride == 1 and job.target_stride == 1:
        _along_classes(job, matrix, source, target)
        return
    for row in range(job.rows):
        out = floats_from(target, row * job.target_stride)
        for i in range(job.cells):
            out[i] = 0.0
        for origin in range(job.origins):
            entry = floats_from(matrix, origin * job.origin_stride + row * job.class_stride)
            density, weight = floats_from(source, origin * job.source_stride), entry[0]
            if job.matrix_step:
                for i in range(job.cells):
                    out[i] = multiply_add(entry[i], density[i * job.source_step], out[i])
            elif weight != 0:
                for i in range(job.cells):
                    out[i] = multiply_add(weight, density[i * job.source_step], out[i])
        _scale(out, job.cells, job.scale)


@inlined
def _along_classes(job: ProductJob, matrix: Floats, source: Floats, out: Floats) -> None:
    """In a single cell the classes are what vectorises. It takes four origins at a time."""
    rows, stride, whole = job.rows, job.origin_stride, job.origins - job.origins % 4
    for k in range(rows):
        out[k] = 0.0
    for j in range(0, whole, 4):
        column, at = floats_from(matrix, j * stride), floats_from(source, j * job.source_stride)
        a, b = at[0], at[job.source_stride]
        c, d = at[2 * job.source_stride], at[3 * job.source_stride]
        for k in range(rows):
            total = multiply_add(column[k + stride], b, multiply_add(column[k], a, out[k]))
            total = multiply_add(column[k + 2 * stride], c, total)
            out[k] = multiply_add(column[k + 3 * stride], d, total)
    for j in range(whole, job.origins):
        column, a = floats_from(matrix, j * stride), source[j * job.source_stride]
        for k in range(rows):
            out[k] = multiply_add(column[k], a, out[k])
    _scale(out, rows, job.scale)


@inlined
def _scale(values: Floats, count: int, factor: float) -> None:
    for i in range(count if factor != 1 else 0):
        values[i] *= factor


class ExtremeJob(NamedTuple):
    cells: int
    first_size: int
    source_size: int
    source_step: int
    target_size: int
    target_stride: int
    rows: int
    source_stride: int
    sign: float


def extreme(job: ExtremeJob, _: First, source: Source, out: Target) -> None:
    step, sign = job.source_step, job.sign
    for i in range(job.cells):
        out[i] = source[i * step]
    for row in range(1, job.rows):
        values = floats_from(source, row * job.source_stride)
        for i in range(job.cells):
            out[i] = select(sign * values[i * step] > sign * out[i], values[i * step], out[i])

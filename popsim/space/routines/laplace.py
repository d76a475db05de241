"""Two running sums, one each way. They are interleaved, since each has to wait for itself."""

from typing import Annotated, NamedTuple

from popsim.native.primitives import multiply_add
from popsim.native.records import Floats

Line = Annotated[Floats, "cells"]


class RecursionJob(NamedTuple):
    cells: int
    decay: float  # of the weights, from one cell to the next
    stay: float  # the weight of a parent's own cell
    step: float  # and that of the next
    onward: float  # of what leaves at one end, the share that enters at the other
    back: float  # and at the same one
    from_right: Line
    rising: Line  # powers of the decay
    falling: Line


def convolve(job: RecursionJob, source: Line, target: Line) -> None:
    last, rightward, leftward = job.cells - 1, 0.0, 0.0
    for i in range(job.cells):
        target[i], job.from_right[last - i] = rightward, leftward
        rightward = multiply_add(job.decay, rightward, source[i])
        leftward = multiply_add(job.decay, leftward, source[last - i])
    enters_left = job.onward * rightward + job.back * leftward
    enters_right = job.onward * leftward + job.back * rightward
    for i in range(job.cells):
        left = multiply_add(enters_left, job.falling[i], target[i])
        right = multiply_add(enters_right, job.rising[i], job.from_right[i])
        target[i] = multiply_add(job.stay, source[i], job.step * (left + right))

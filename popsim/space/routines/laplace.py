"""Two running sums, one each way. They are interleaved, since each has to wait for itself."""

from typing import Annotated, NamedTuple

from popsim.native.primitives import multiply_add
from popsim.native.records import Floats

Line = Annotated[Floats, "cells"]


class RecursionJob(NamedTuple):
    cells: int
    decay: float  # of the weights, from one cell to the next
    stay: float  # the weight of the cell that holds the peak
    step_right: float  # and those of the next
    step_left: float
    shift: int  # from the parent's cell to that one; less than the number of cells
    is_ring: int
    onward: float  # of what leaves at one end, the share that enters at the other
    back: float  # and at the same one
    from_left: Line
    from_right: Line
    rising: Line  # powers of the decay
    falling: Line


def convolve(job: RecursionJob, source: Line, target: Line) -> None:
    last, rightward, leftward = job.cells - 1, 0.0, 0.0
    for i in range(job.cells):
        job.from_left[i], job.from_right[last - i] = rightward, leftward
        rightward = multiply_add(job.decay, rightward, source[i])
        leftward = multiply_add(job.decay, leftward, source[last - i])
    enters_left = job.onward * rightward + job.back * leftward
    enters_right = job.onward * leftward + job.back * rightward
    # Those that stay inside when they are shifted, and then those that pass an end.
    first, end = max(-job.shift, 0), min(job.cells - job.shift, job.cells)
    passing = (end, job.cells, -job.cells) if job.shift > 0 else (0, first, job.cells)
    for start, stop, lap in (first, end, 0), passing:
        for i in range(start, stop):
            left = multiply_add(enters_left, job.falling[i], job.from_left[i])
            right = multiply_add(enters_right, job.rising[i], job.from_right[i])
            sides = job.step_right * left + job.step_left * right
            target[i + job.shift + lap] = multiply_add(job.stay, source[i], sides)
    # Between absorbing ends the cells upwind get only the tail that points against the shift.
    for i in range(0 if job.is_ring else abs(job.shift)):
        if job.shift > 0:
            target[job.shift - 1 - i] = job.step_left * leftward * job.falling[i]
        else:
            target[job.cells + job.shift + i] = job.step_right * rightward * job.falling[i]

"""Tangents grow or shrink without end, but their equations are linear. So a power of 2 can be taken
out of them at any time, and the steps go on as if nothing had happened."""

from popsim.engine.flows.integrator.cells import tail
from popsim.engine.flows.integrator.job import Job
from popsim.native.portable import portable
from popsim.native.records import Floats

TANGENT_RANGE = 64  # doublings either way, beyond which they are scaled back


@portable
def rescale_tangents(job: Job, member: int) -> None:
    first, end = member * job.variables + job.watched, (member + 1) * job.variables
    size, factor = 0.0, 1.0
    for at in range(first, end):
        size = max(size, job.sizes[at])
    if size > 2.0**TANGENT_RANGE or 0 < size < 2.0**-TANGENT_RANGE:
        factor = 2.0**-TANGENT_RANGE if size > 1 else 2.0**TANGENT_RANGE
        job.doublings[member] += TANGENT_RANGE if size > 1 else -TANGENT_RANGE
    piece_size = job.terms * job.cells
    for at in range(first, end):
        job.sizes[at], job.peaks[at] = job.sizes[at] * factor, size * factor
        if factor != 1:
            _scale(job.state, at, job.cells, factor)
            _scale(job.rate, at, job.cells, factor)
            _scale(job.piece, at, piece_size, factor)
    for at in range(job.capacity * job.kept if factor != 1 else 0):
        if job.remembered[at % job.kept] >= job.watched:
            _scale(job.past, member * job.capacity * job.kept + at, piece_size, factor)


@portable
def _scale(rows: Floats, index: int, count: int, factor: float) -> None:
    row = tail(rows, index * count)
    for i in range(count):
        row[i] *= factor

"""What generated `advance` routines call. See `job` for the table that they share with Python."""

from popsim.engine.compiled.job import BARRIER, CHORE_STARTS, CHORES, HALT, SLOTS
from popsim.native.primitives import INT, Integers, foreign, inlined, integers_at

_wait = foreign(INT)
_chore = foreign(INT, INT, INT, INT)


@inlined
def halted_by_chores(job: Integers, group: int, thread: int) -> bool:
    """The first thread does one group of chores while the others wait."""
    if job[BARRIER]:
        _wait(job[BARRIER])
    if thread == 0:
        slots, starts = integers_at(job[SLOTS]), integers_at(job[CHORE_STARTS])
        for index in range(starts[group], starts[group + 1]):
            row = integers_at(job[CHORES] + 32 * index)
            job[HALT] |= _chore(row[0], row[1], slots[row[2]], slots[row[3]])
    if job[BARRIER]:
        _wait(job[BARRIER])
    return job[HALT] != 0

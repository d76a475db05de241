"""One pass over a field, for what `digits` needs to know of it."""

import math
from typing import Annotated, NamedTuple

from popsim.native.primitives import accumulate, floats_from, larger, smaller
from popsim.native.records import Floats


class ProfilesJob(NamedTuple):
    rows: int
    columns: int
    down: Annotated[Floats, "rows"]  # the greatest size in each row
    across: Annotated[Floats, "columns"]
    overall: Annotated[Floats, "2"]  # the least value, and the total


def find_profiles(job: ProfilesJob, field: Annotated[Floats, "rows, columns"]) -> None:
    least, total, across = math.inf, 0.0, job.across
    for j in range(job.columns):
        across[j] = 0.0
    for i in range(job.rows):
        row, greatest = floats_from(field, i * job.columns), 0.0
        for j in range(job.columns):
            value = row[j]
            greatest, across[j] = larger(greatest, abs(value)), larger(across[j], abs(value))
            least, total = smaller(least, value), accumulate(total, value)
        job.down[i] = greatest
    job.overall[0], job.overall[1] = least, total

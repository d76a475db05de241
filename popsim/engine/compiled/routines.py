"""The compiled half of the log. Written for Numba: see `native.loader`."""

import math
from typing import Annotated, NamedTuple

from popsim.engine.reference.fronts import REFERENCE_SHARE, FrontColumn
from popsim.native.primitives import FLOATS, caller, floats_at, floats_from, inlined, larger, select
from popsim.native.records import Addresses, Callee, Floats, Integers

CROSSINGS, EDGE_DENSITIES, REFERENCE_CROSSINGS, CELLS_ABOVE, PEAK = map(int, FrontColumn)
Row = Annotated[Floats, f"3 * quantities + {PEAK + 1} * bool(front_fields)"]
call = caller(FLOATS, FLOATS)


class LogJob(NamedTuple):
    quantities: int
    variables: int  # the first of the quantities
    blocks: int
    partials: Annotated[Floats, "quantities, 3, blocks"]  # sums, least and greatest values
    halted: Annotated[Integers, "1"]
    rows: int
    columns: int
    front_fields: int  # 0 if no front is followed
    front_buffer: Annotated[Addresses, "front_fields, rows, columns"]
    find_fronts: Callee


def log_step(job: LogJob, row: Row, turn: int) -> None:
    """Fill a row of the log from the step's results, and halt if a variable is not finite."""
    count = job.quantities
    if job.front_fields:
        field = floats_at(job.front_buffer[-turn % max(job.front_fields, 1)])
        call(job.find_fronts, field, floats_from(row, 3 * count))
    for k in range(count):
        total, low, high = 0.0, math.inf, -math.inf
        for at in range(3 * k * job.blocks, (3 * k + 1) * job.blocks):
            total += job.partials[at]
            low = min(low, job.partials[at + job.blocks])
            high = max(high, job.partials[at + 2 * job.blocks])
        row[k], row[count + k], row[2 * count + k] = total, low, high
        if k < job.variables and not math.isfinite(total):
            job.halted[0] = 1


@inlined
def _crossing(profile: Floats, count: int, inward: int, level: float, outermost: float) -> float:
    """Where a profile first exceeds the level, coming `inward` from the cell at `outermost`."""
    if outermost != outermost:
        return math.nan
    i = int(outermost)
    while 0 <= i < count and not profile[i] > level:
        i += inward
    if not 0 <= i < count:
        return math.nan
    if not 0 <= i - inward < count:
        return float(i)
    return i - inward * (profile[i] - level) / (profile[i] - profile[i - inward])


class FrontsJob(NamedTuple):
    rows: int
    columns: int
    density: float  # the level is this, plus that share of the peak
    share: float
    peak: Annotated[Floats, "1"]
    along_x: Annotated[Floats, "columns"]  # the greatest density in each column
    along_y: Annotated[Floats, "rows"]


def find_fronts(
    job: FrontsJob, field: Annotated[Floats, "rows, columns"], out: Annotated[Floats, str(PEAK + 1)]
) -> None:
    """Where a field crosses a level, in cells: the `FrontColumn`s."""
    rows, columns, peak = job.rows, job.columns, job.peak[0]
    along_x, along_y = job.along_x if rows > 1 else field, job.along_y
    for i in range(columns if rows > 1 else 0):
        along_x[i] = field[i]
    for row in range(rows):
        greatest = field[row * columns]
        for i in range(columns):
            greatest = larger(greatest, field[row * columns + i])
        for i in range(columns if row else 0):
            along_x[i] = larger(along_x[i], field[row * columns + i])
        along_y[row], peak = greatest, larger(peak, greatest)
    level, reference, job.peak[0] = job.density + job.share * peak, REFERENCE_SHARE * peak, peak

    for side in range(4):
        profile, count = (along_x, columns) if side < 2 else (along_y, rows)
        inward, edge = (1, 0) if side % 2 else (-1, count - 1)
        # The higher level is crossed further in, so its search starts where the other's ended.
        outer = _crossing(profile, count, inward, min(level, reference), float(edge))
        inner = _crossing(profile, count, inward, max(level, reference), outer)
        out[CROSSINGS + side] = outer if level < reference else inner
        out[REFERENCE_CROSSINGS + side] = inner if level < reference else outer
        out[EDGE_DENSITIES + side] = profile[edge]
    invaded = 0
    for row in range(rows if rows > 1 else 0):
        for i in range(columns if along_y[row] > level else 0):
            invaded += field[row * columns + i] > level
    out[CELLS_ABOVE], out[PEAK] = invaded, peak


class ExtremesJob(NamedTuple):
    steps: int
    width: int


def find_extremes(
    job: ExtremesJob, rows: Annotated[Floats, "steps, width"], out: Annotated[Floats, "2, width"]
) -> None:
    """Each column's least and greatest value, or NaN. Two rows at a time halve the stores."""
    width, highs = job.width, floats_from(out, job.width)
    for i in range(width):
        out[i] = highs[i] = rows[i]
    for step in range(0, job.steps, 2):
        one = floats_from(rows, step * width)
        two = floats_from(rows, min(step + 1, job.steps - 1) * width)
        for i in range(width):
            a, b, low, high = one[i], two[i], out[i], highs[i]
            least, greatest, unknown = select(a < b, a, b), select(a > b, a, b), (a != a) | (b != b)
            out[i] = select(unknown, math.nan, select(least < low, least, low))
            highs[i] = select(unknown, math.nan, select(greatest > high, greatest, high))

"""Routines that run between the loops of a compiled map. Written for Numba: see `native.loader`.

Each takes a context of integers, which `engine.program` packs, and the fields in two slots.
"""

import math

from popsim.engine.compiled.job import LOG, PARTIALS, SLOTS
from popsim.native.primitives import (
    INT,
    REAL,
    Floats,
    Integers,
    floats_at,
    foreign,
    inlined,
    integers_at,
    larger,
    select,
    smaller,
)

_standard_normal = foreign(REAL, INT)
_poisson = foreign(INT, INT, REAL)
_binomial = foreign(INT, INT, REAL, INT, INT)


def fill_outer_rows(context: Integers, field: Floats, _: Floats) -> int:
    """Copy rows to just outside the field, for the sites at its top and bottom to read."""
    cells, columns, for_above, for_below = context[0], context[1], context[2], context[3]
    for i in range(columns):
        field[i - columns] = field[for_above + i]
        field[cells + i] = field[for_below + i]
    return 0


def finish_step(context: Integers, _: Floats, __: Floats) -> int:
    """Log the step. Then make the new state the present one, or halt if it is not finite."""
    job, row_bytes, blocks = integers_at(context[0]), context[1], context[2]
    outputs, variables, rings = context[3], context[4], context[5]
    log, partials = floats_at(job[LOG]), floats_at(job[PARTIALS])
    for k in range(outputs if blocks else 0):
        total, low, high = 0.0, math.inf, -math.inf
        for block in range(blocks):
            at = 3 * (outputs * block + k)
            total += partials[at]
            low, high = min(low, partials[at + 1]), max(high, partials[at + 2])
        log[k], log[outputs + k], log[2 * outputs + k] = total, low, high
    for k in range(variables if blocks else 0):
        if not math.isfinite(log[k]):
            return 1
    job[LOG] += row_bytes
    slots, start = integers_at(job[SLOTS]), 0
    for ring in range(rings):
        end = start + context[6 + ring] - 1
        oldest = slots[end]
        for slot in range(end, start, -1):
            slots[slot] = slots[slot - 1]
        slots[start], start = oldest, end + 1
    return 0


def draw(context: Integers, first: Floats, target: Floats) -> int:
    """Fill `target` from one of NumPy's distributions. Impossible parameters give NaN."""
    kind, function, cells, shared = context[0], context[1], context[2], context[3]
    generators, per_cell, scratch = integers_at(context[4]), context[5], context[6]
    second = floats_at(integers_at(context[7])[0])
    for i in range(cells):
        generator = generators[i * per_cell]
        if shared and i:
            target[i] = target[0]
        elif kind == 0:
            target[i] = _standard_normal(function, generator)
        elif not 0 <= first[i] < 9e18:
            target[i] = math.nan
        elif kind == 1:
            target[i] = _poisson(function, generator, first[i])
        elif first[i] == int(first[i]) and 0 <= second[i] <= 1:
            target[i] = _binomial(function, generator, second[i], int(first[i]), scratch)
        else:
            target[i] = math.nan
    return 0


def find_extremes(log: Floats, rows: int, width: int, found: Floats) -> None:
    """Not a chore: each column's least value, then its greatest. NaN if any is not finite."""
    for i in range(width):
        found[i] = found[width + i] = log[i]
    for row in range(0, rows, 4):
        last = (rows - 1) * width
        b_at, c_at, d_at = (
            min((row + 1) * width, last),
            min((row + 2) * width, last),
            min((row + 3) * width, last),
        )
        for i in range(width):
            a, b, c, d = log[row * width + i], log[b_at + i], log[c_at + i], log[d_at + i]
            low, high = smaller(smaller(a, b), smaller(c, d)), larger(larger(a, b), larger(c, d))
            spoilt = ((a - a) + (b - b)) + ((c - c) + (d - d)) != 0
            found[i] = select(spoilt, math.nan, select(low < found[i], low, found[i]))
            found[width + i] = select(
                spoilt, math.nan, select(high > found[width + i], high, found[width + i])
            )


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


def find_fronts(context: Integers, field: Floats, _: Floats) -> int:
    """Where a field crosses a level, in cells: the columns of `engine.series.FrontColumn`."""
    rows, columns, levels = context[0], context[1], floats_at(context[2])
    out = floats_at(integers_at(context[3])[0] + context[4])
    # The greatest density in each column, and in each row.
    along_x, along_y = floats_at(context[5]) if rows > 1 else field, floats_at(context[6])
    for i in range(columns if rows > 1 else 0):
        along_x[i] = field[i]
    peak = levels[3]
    for row in range(rows):
        greatest = field[row * columns]
        for i in range(columns):
            greatest = larger(greatest, field[row * columns + i])
        for i in range(columns if row else 0):
            along_x[i] = larger(along_x[i], field[row * columns + i])
        along_y[row], peak = greatest, larger(peak, greatest)
    level, reference, levels[3] = levels[0] + levels[1] * peak, levels[2] * peak, peak

    for side in range(4):
        profile, count = (along_x, columns) if side < 2 else (along_y, rows)
        inward, edge = (1, 0) if side % 2 else (-1, count - 1)
        # The higher level is crossed further in, so its search starts where the other's ended.
        outer = _crossing(profile, count, inward, min(level, reference), float(edge))
        inner = _crossing(profile, count, inward, max(level, reference), outer)
        out[side], out[8 + side] = (outer, inner) if level < reference else (inner, outer)
        out[4 + side] = profile[edge]
    invaded = 0
    for row in range(rows if rows > 1 else 0):
        for i in range(columns if along_y[row] > level else 0):
            invaded += field[row * columns + i] > level
    out[12], out[13] = invaded, peak
    return 0

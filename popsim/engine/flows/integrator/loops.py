"""The compiled forms of the functions in `cells`. Written for Numba: only routines import it."""

from popsim.engine.flows.integrator import cells, dense_systems
from popsim.engine.flows.integrator.cells import LOST
from popsim.engine.flows.integrator.job import CHUNK, Job
from popsim.native.primitives import (
    FLOATS,
    INT,
    REAL,
    accumulate,
    caller,
    floats_from,
    larger,
    multiply_add,
    select,
    smaller,
)
from popsim.native.programs import compiled_form
from popsim.native.records import Floats
from popsim.space.routines.lanes import load, plus_product, spread, store

call = caller(*[FLOATS] * 5, INT, REAL, REAL)
compiled_form(cells.factorise)(dense_systems.factorise)
compiled_form(cells.solve)(dense_systems.solve)


@compiled_form(cells.tail)
def tail(values: Floats, start: int) -> Floats:
    return floats_from(values, start)


@compiled_form(cells.evaluate)
def evaluate(
    callee: int,
    out: Floats,
    state: Floats,
    given: Floats,
    times: Floats,
    lengths: Floats,
    count: int,
    share: float,
    added: float,
) -> None:
    call(callee, out, state, given, times, lengths, count, share, added)


@compiled_form(cells.combine)
def combine(job: Job, first_row: int, end_row: int) -> None:
    """All rows for one chunk after another, which they then find in the processor's cache."""
    vectors, size = job.vectors, job.size
    for i in range(0, size if first_row < end_row else 0, CHUNK):
        for row in range(first_row, end_row):
            a = b = c = d = spread(0.0)
            for term in range(job.first_terms[row], job.first_terms[row + 1]):
                weight, at = spread(job.weights[term]), job.summed[term] * size + i
                a = plus_product(a, weight, load(vectors, at))
                b = plus_product(b, weight, load(vectors, at + 8))
                c = plus_product(c, weight, load(vectors, at + 16))
                d = plus_product(d, weight, load(vectors, at + 24))
            at = job.targets[row] * size + i
            store(vectors, at, a)
            store(vectors, at + 8, b)
            store(vectors, at + 16, c)
            store(vectors, at + 24, d)


@compiled_form(cells.copy)
def copy(target: Floats, source: Floats, count: int, factor: float) -> None:
    target[0] = source[0] * factor  # all that there is without a grid
    for i in range(count if count > 1 else 0):
        target[i] = source[i] * factor


@compiled_form(cells.add)
def add(target: Floats, source: Floats, count: int, factor: float) -> None:
    for i in range(count):
        target[i] += source[i] * factor


@compiled_form(cells.copy_total)
def copy_total(target: Floats, source: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        target[i] = source[i]
        total = accumulate(total, source[i])
    return total


@compiled_form(cells.largest_gap)
def largest_gap(first: Floats, second: Floats, count: int, factor: float) -> float:
    greatest = total = 0.0
    for i in range(count):
        gap = abs(first[i] - factor * second[i])
        greatest, total = larger(greatest, gap), accumulate(total, gap)
    return greatest if total == total else total


@compiled_form(cells.measure)
def measure(
    out: Floats,
    start: Floats,
    end: Floats,
    fine: Floats,
    rough: Floats,
    gap: Floats,
    slope: Floats,
    end_slope: Floats,
    count: int,
    least: float,
) -> None:
    worst = worst_rough = gap_squares = slope_squares = 0.0
    for i in range(count):
        scale = 1 / (larger(abs(start[i]), abs(end[i])) + least)
        worst = larger(worst, abs(fine[i] * scale))
        worst_rough = larger(worst_rough, abs(rough[i] * scale))
        state_gap, slope_gap = gap[i] * scale, (end_slope[i] - slope[i]) * scale
        gap_squares = accumulate(gap_squares, state_gap * state_gap)
        slope_squares = accumulate(slope_squares, slope_gap * slope_gap)
    out[0], out[1], out[2], out[3] = worst, worst_rough, gap_squares, slope_squares


@compiled_form(cells.keep_positive)
def keep_positive(
    end: Floats, state: Floats, rate: Floats, count: int, slack: float, noise: float
) -> None:
    for i in range(count):
        allowed = select((state[i] == 0) & (rate[i] < 0), noise, slack)
        end[i] = select((end[i] < 0) & (end[i] > -allowed) & (state[i] >= 0), 0.0, end[i])


@compiled_form(cells.settle)
def settle(out: Floats, state: Floats, end: Floats, count: int) -> None:
    low, high = 1.7e308, -1.7e308
    for i in range(count):
        state[i] = new = select(abs(end[i]) < LOST, 0.0, end[i])
        low, high = smaller(low, new), larger(high, new)
    out[0], out[1] = low, high


@compiled_form(cells.interpolate)
def interpolate(
    out: Floats, piece: Floats, terms: int, count: int, share: float, slack: float
) -> None:
    """Four terms at a time, which is all of a cubic."""
    for i in range(count):
        value = 0.0
        if terms > 4:
            value = multiply_add(piece[7 * count + i], share, piece[6 * count + i])
            value = multiply_add(value, share, piece[5 * count + i])
            value = multiply_add(value, share, piece[4 * count + i])
        value = multiply_add(value, share, piece[3 * count + i])
        value = multiply_add(value, share, piece[2 * count + i])
        value = multiply_add(multiply_add(value, share, piece[count + i]), share, piece[i])
        out[i] = select((value < 0) & (value > -slack) & (piece[i] >= 0), 0.0, value)


@compiled_form(cells.trace_growth)
def trace_growth(start: Floats, end: Floats, count: int, row: int, faint: float) -> float:
    greatest = 1.0
    for i in range(row + 1, count - row - 1):
        new, old = end[i], start[i]
        around = larger(larger(end[i - 1], end[i + 1]), larger(end[i - row], end[i + row]))
        found = (new < faint) & (old > 1e20 * LOST) & (new >= around)
        greatest = larger(greatest, select(found, new / old, 1.0))
    return greatest

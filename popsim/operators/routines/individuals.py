"""`move` and `transition`, in the same steps as their NumPy forms. See `space.jumps`."""

import math
from typing import Annotated, NamedTuple

from popsim.native.primitives import (
    FLOATS,
    INT,
    INTEGERS,
    bits_of,
    foreign,
    inlined,
    integers_at,
)
from popsim.native.records import Bytes, Floats, Integers
from popsim.operators.draws import is_count
from popsim.operators.move import CHUNK
from popsim.operators.routines.draws import row_of, sample_binomial, uniform, word
from popsim.operators.samplers import BINOMIAL_SCRATCH
from popsim.operators.transition import CERTAIN
from popsim.space.jumps import (
    BITS_OF_ONE,
    CROWD,
    FAR,
    GUIDE_LENGTH,
    GUIDE_SHIFT,
    MANY,
    SLOTS,
    STAYS,
)

Field = Annotated[Floats, "height, width"]
sample_multinomial = foreign(INT, INTEGERS, INT, INTEGERS, FLOATS, INT, FLOATS)
is_whole = inlined(is_count)


class MoveJob(NamedTuple):
    sampler: int  # this and the next five as in a `DrawJob`
    members: int
    states: Annotated[Integers, "members, 6"]
    chosen: Annotated[Integers, "2"]
    bits: Annotated[Integers, "5"]
    scratch: Annotated[Floats, str(BINOMIAL_SCRATCH)]
    height: int
    width: int
    jumps: int
    down: Annotated[Integers, "jumps"]
    across: Annotated[Integers, "jumps"]
    remaining: Annotated[Floats, "jumps + 1"]
    guide: Annotated[Integers, str(GUIDE_LENGTH + 1)]
    slots: Annotated[Integers, str(SLOTS)]
    strides: Annotated[Integers, str(SLOTS)]  # from a cell to where each slot leads, or FAR
    margin: int  # columns from the edges, beyond which those strides hold
    row_margin: int
    unsettled: Annotated[Integers, str(CROWD)]
    row_count: int
    rows: Annotated[Integers, "row_count"]
    column_count: int
    columns: Annotated[Integers, "column_count"]
    masked: int
    reflects: int  # whether those who would land outside the habitat stay
    habitat: Annotated[Bytes, "masked * height * width"]
    touched: Annotated[Bytes, f"height * width // {CHUNK} + 1"]


@inlined
def _land(job: MoveJob, target: Floats, row: int, column: int, jump: int, count: float) -> None:
    to_row, to_column = job.rows[row + job.down[jump]], job.columns[column + job.across[jump]]
    cell, source = to_row * job.width + to_column, row * job.width + column
    if (to_row | to_column) < 0:
        if to_row != STAYS and to_column != STAYS:
            return
        cell = source
    _arrive(job, target, source, cell, count)


@inlined
def _arrive(job: MoveJob, target: Floats, source: int, cell: int, count: float) -> None:
    if job.masked:  # without a branch, which a patchy habitat would mispredict
        is_open = job.habitat[cell]
        cell, count = source + (cell - source) * is_open, count * (is_open | job.reflects)
    target[cell] += count
    job.touched[cell // CHUNK] = 1


@inlined
def _inverse(job: MoveJob, chance: float) -> int:
    entry = min(BITS_OF_ONE - bits_of(chance) >> GUIDE_SHIFT, GUIDE_LENGTH - 1)
    low, high = job.guide[entry], job.guide[entry + 1]
    while high - low > 1:
        middle = low + high >> 1
        is_later = job.remaining[middle] >= chance
        low, high = low + (middle - low) * is_later, middle + (high - middle) * is_later
    return low + (high - low) * (job.remaining[high] >= chance)


@inlined
def _by_slots(job: MoveJob, target: Floats, row: int, column: int, count: int) -> None:
    state, cell, bits, waiting = integers_at(job.chosen[1]), row * job.width + column, 0, 0
    to_side, to_end = min(column, job.width - 1 - column), min(row, job.height - 1 - row)
    is_inner = (to_side >= job.margin) & (to_end >= job.row_margin)
    for individual in range(count):
        bits = bits >> 16 if individual & 3 else word(state)
        slot = bits & SLOTS - 1
        if job.strides[slot] == FAR:
            job.unsettled[waiting], waiting = slot, waiting + 1
        elif is_inner:
            _arrive(job, target, cell, cell + job.strides[slot], 1.0)
        else:
            _land(job, target, row, column, job.slots[slot], 1.0)
    for i in range(waiting):
        chance = (job.unsettled[i] + (1 - uniform(state))) / SLOTS
        _land(job, target, row, column, _inverse(job, chance), 1.0)


@inlined
def _scatter(job: MoveJob, target: Floats, cell: int, number: float) -> None:
    if not is_whole(number):
        target[cell], job.touched[cell // CHUNK] = math.nan, 1
        return
    row, remaining = cell // max(job.width, 1), job.remaining
    column, count, first = cell - row * job.width, int(number), 0
    if count < CROWD:
        _by_slots(job, target, row, column, count)
        return
    while count >= MANY:
        chance = 1 - remaining[first + 1] / remaining[first]
        if count * chance < MANY:
            break
        takers = sample_binomial(job.sampler, job.bits, chance, count, job.scratch)
        _land(job, target, row, column, first, float(takers))
        count, first = count - takers, first + 1
    for _ in range(count):
        chance = (1 - uniform(integers_at(job.chosen[1]))) * remaining[first]
        _land(job, target, row, column, _inverse(job, chance), 1.0)


def move_field(job: MoveJob, source: Field, target: Field) -> None:
    job.chosen[1] = row_of(job, 0)
    for cell in range(job.height * job.width):
        target[cell] = 0
    for cell in range(job.height * job.width):
        if source[cell] != 0:
            _scatter(job, target, cell, source[cell])


def move_cells(
    job: MoveJob,
    cells: Annotated[Integers, "count"],
    numbers: Annotated[Floats, "count"],
    landed: Annotated[Floats, "height * width"],
    reached: Annotated[Integers, "height * width"],
    arrivals: Annotated[Floats, "height * width"],
    count: int,
) -> int:
    """Returns how many cells were reached. `landed` is 0, before and after."""
    job.chosen[1], found, size = row_of(job, 0), 0, job.height * job.width
    for i in range(count):
        _scatter(job, landed, cells[i], numbers[i])
    for chunk in range(size // CHUNK + 1):
        if job.touched[chunk]:
            job.touched[chunk] = 0
            for cell in range(chunk * CHUNK, min((chunk + 1) * CHUNK, size)):
                reached[found], arrivals[found] = cell, landed[cell]
                found += landed[cell] != 0
                landed[cell] = 0
    return found


class TransitionJob(NamedTuple):
    sampler: int  # this and the next five as in a `DrawJob`
    members: int  # 1, or one for each cell
    states: Annotated[Integers, "members, 6"]
    chosen: Annotated[Integers, "2"]
    bits: Annotated[Integers, "5"]
    scratch: Annotated[Floats, str(BINOMIAL_SCRATCH)]
    cells: int
    origins: int
    classes: int
    first_size: int
    origin_stride: int
    class_stride: int
    matrix_step: int
    source_size: int
    source_stride: int
    source_step: int
    target_size: int
    target_stride: int
    chances: Annotated[Floats, "classes + 1"]  # of one column, and last of dying
    fates: Annotated[Integers, "classes + 1"]


def transition(
    job: TransitionJob,
    matrix: Annotated[Floats, "first_size"],
    source: Annotated[Floats, "source_size"],
    target: Annotated[Floats, "target_size"],
) -> None:
    for c in range(job.classes):
        for i in range(job.cells):
            target[c * job.target_stride + i] = 0
    for i in range(job.cells):
        job.chosen[1] = row_of(job, i if job.members > 1 else 0)
        for origin in range(job.origins):
            count = source[origin * job.source_stride + i * job.source_step]
            if count == 0:
                continue
            first, total = origin * job.origin_stride + i * job.matrix_step, 0.0
            for c in range(job.classes):
                chance = matrix[first + c * job.class_stride]
                total += chance if chance >= 0 else math.nan
                job.chances[c], job.fates[c] = min(chance, 1.0), 0
            possible = is_whole(count) and total <= CERTAIN
            if possible:
                fates = job.classes + 1
                sample_multinomial(
                    job.sampler, job.bits, int(count), job.fates, job.chances, fates, job.scratch
                )
            for c in range(job.classes):
                target[c * job.target_stride + i] += job.fates[c] if possible else math.nan

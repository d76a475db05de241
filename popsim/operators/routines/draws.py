"""Fields of draws, from the C functions behind NumPy's generators.

Those get their bits from `next_word` and `next_uniform`, which step a row of a `Stream`. The common
cases of the normal, the Poisson and the binomial are written out here, in the same steps as NumPy
takes. For the others the row is put back, and NumPy starts again.
"""

import math
from typing import Annotated, NamedTuple

from llvmlite import ir

from popsim.native.elementary.exponential import exp
from popsim.native.elementary.logarithm import log
from popsim.native.primitives import (
    FLOATS,
    INT,
    INTEGERS,
    REAL,
    WORD,
    call_llvm,
    foreign,
    from_bits,
    inlined,
    instruction,
    integers_at,
    round_down,
    with_sign,
)
from popsim.native.records import Floats, Integers
from popsim.operators.draws import LARGEST_SIZE, Binomial, Gamma, NegativeBinomial, Poisson
from popsim.operators.samplers import BINOMIAL_SCRATCH
from popsim.operators.stream import HIGH, INCREMENT_HIGH, LOW, MULTIPLIER

Cells = Annotated[Floats, "members, rows, columns"]
WIDE = ir.IntType(128)
FEW = 10  # below this mean NumPy multiplies uniform numbers; from there on it rejects (PTRS)
FEW_SUCCESSES = 30  # up to this mean NumPy inverts a binomial; beyond it rejects (BTPE)


def _next_word(builder: ir.IRBuilder, row: ir.Value) -> ir.Value:
    def read(column: int) -> ir.Value:
        high, low = (builder.load(builder.gep(row, [WORD(column + k)])) for k in (0, 1))
        return builder.or_(builder.shl(builder.zext(high, WIDE), WIDE(64)), builder.zext(low, WIDE))

    state = builder.add(builder.mul(read(HIGH), WIDE(MULTIPLIER)), read(INCREMENT_HIGH))
    high, low = builder.trunc(builder.lshr(state, WIDE(64)), WORD), builder.trunc(state, WORD)
    builder.store(high, builder.gep(row, [WORD(HIGH)]))
    builder.store(low, builder.gep(row, [WORD(LOW)]))
    folded = builder.xor(high, low)
    return call_llvm(builder, "fshr.i64", WORD, [folded, folded, builder.lshr(high, WORD(58))])


word = instruction(INT(INTEGERS), _next_word)
address_of = instruction(INT(INTEGERS), lambda builder, array: builder.ptrtoint(array, WORD))
sample_normal, sample_poisson = foreign(REAL, INTEGERS), foreign(INT, INTEGERS, REAL)
sample_binomial = foreign(INT, INTEGERS, REAL, INT, FLOATS)
poisson_is_possible, binomial_is_possible = inlined(Poisson.possible), inlined(Binomial.possible)
sample_gamma, sample_clumped = foreign(REAL, INTEGERS, REAL), foreign(INT, INTEGERS, REAL, REAL)
gamma_is_possible, clumped_is_possible = inlined(Gamma.possible), inlined(NegativeBinomial.possible)


@inlined
def uniform(row: Integers) -> float:
    return (word(row) >> 11 & 2**53 - 1) * 2.0**-53


class BitsJob(NamedTuple):
    row: int  # its address


def next_word(job: BitsJob) -> int:
    return word(integers_at(job.row))


def next_uniform(job: BitsJob) -> float:
    return uniform(integers_at(job.row))


class DrawJob(NamedTuple):
    sampler: int  # the address of the C function
    members: int
    rows: int
    columns: int
    shared: int  # if so, a member's first cell is drawn, and the others repeat it
    states: Annotated[Integers, "members, 6"]  # of the stream
    chosen: Annotated[Integers, "2"]  # a `BitsJob`
    bits: Annotated[Integers, "5"]  # NumPy's `bitgen_t`, which points to that
    scratch: Annotated[Floats, str(BINOMIAL_SCRATCH)]
    layers: Annotated[Floats, "2, 256"]  # of the ziggurat


@inlined
def row_of(job: DrawJob, member: int) -> int:
    return address_of(job.states) + 6 * 8 * member


@inlined
def _normal(job: DrawJob) -> float:
    row = integers_at(job.chosen[1])
    high, low, bits = row[HIGH], row[LOW], word(row)
    layer, units = bits & 255, float(bits >> 9 & 2**52 - 1)
    if units < job.layers[256 + layer]:
        return with_sign(units * job.layers[layer], from_bits(bits << 55))
    row[HIGH], row[LOW] = high, low
    return sample_normal(job.sampler, job.bits)


def standard_normal(job: DrawJob, target: Cells) -> None:
    for member in range(job.members):
        first, job.chosen[1] = member * job.rows * job.columns, row_of(job, member)
        for i in range(first, first + job.rows * job.columns):
            repeats = job.shared and i > first
            target[i] = target[first] if repeats else _normal(job)


@inlined
def _count(job: DrawJob, mean: float, chance_of_none: float) -> float:
    row = integers_at(job.chosen[1])
    if mean < FEW:
        count, product = 0, uniform(row) if mean else 0.0
        while product > chance_of_none:
            count, product = count + 1, product * uniform(row)
        return count
    high, low, b = row[HIGH], row[LOW], 0.931 + 2.53 * math.sqrt(mean)
    u, v = uniform(row) - 0.5, uniform(row)
    if 0.5 - abs(u) >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):  # Hörmann's squeeze
        return round_down((2 * (-0.059 + 0.02483 * b) / (0.5 - abs(u)) + b) * u + mean + 0.43)
    row[HIGH], row[LOW] = high, low
    return sample_poisson(job.sampler, job.bits, mean)


def poisson(job: DrawJob, mean: Cells, target: Cells) -> None:
    for i in range(job.members * job.rows * job.columns):
        target[i] = exp(-mean[i])
    for member in range(job.members):
        first, job.chosen[1] = member * job.rows * job.columns, row_of(job, member)
        for i in range(first, first + job.rows * job.columns):
            if job.shared and i > first:
                target[i] = target[first]
            elif poisson_is_possible(mean[i]):
                target[i] = _count(job, mean[i], target[i])
            else:
                target[i] = math.nan


@inlined
def _successes(job: DrawJob, n: float, p: float, chance_of_none: float) -> float:
    """By inversion, where NumPy does so. `chance_of_none` is that of the rarer outcome."""
    row, rarer = integers_at(job.chosen[1]), min(p, 1 - p)
    if n == 0 or p == 0:
        return 0.0
    if n * rarer <= FEW_SUCCESSES:
        high, low, odds = row[HIGH], row[LOW], rarer / (1 - rarer)
        count, chance, left, most = 0.0, chance_of_none, uniform(row), min(n, n * rarer + 10)
        while left > chance and count <= most:
            count, left = count + 1, left - chance
            chance *= (n - count + 1) * odds / count
        if count <= most:
            return count if p <= 0.5 else n - count
        row[HIGH], row[LOW] = high, low
    return float(sample_binomial(job.sampler, job.bits, p, int(n), job.scratch))


def binomial(job: DrawJob, n: Cells, p: Cells, target: Cells) -> None:
    for i in range(job.members * job.rows * job.columns):
        rarer = min(p[i], 1 - p[i])
        # ln(1 - rarer), with the digits that the subtraction loses put back.
        target[i] = exp(n[i] * (log(1 - rarer) - ((1 - rarer) - 1 + rarer) / (1 - rarer)))
    for member in range(job.members):
        first, job.chosen[1] = member * job.rows * job.columns, row_of(job, member)
        for i in range(first, first + job.rows * job.columns):
            if job.shared and i > first:
                target[i] = target[first]
            elif binomial_is_possible(n[i], p[i]):
                target[i] = _successes(job, n[i], p[i], target[i])
            else:
                target[i] = math.nan


def negative_binomial(job: DrawJob, mean: Cells, sizes: Cells, target: Cells) -> None:
    for member in range(job.members):
        first, job.chosen[1] = member * job.rows * job.columns, row_of(job, member)
        for i in range(first, first + job.rows * job.columns):
            if job.shared and i > first:
                target[i] = target[first]
            elif mean[i] == 0:
                target[i] = 0
            elif clumped_is_possible(mean[i], sizes[i]):
                size = min(sizes[i], LARGEST_SIZE * mean[i])
                target[i] = sample_clumped(job.sampler, job.bits, size, size / (size + mean[i]))
            else:
                target[i] = math.nan


def standard_gamma(job: DrawJob, shape: Cells, target: Cells) -> None:
    for member in range(job.members):
        first, job.chosen[1] = member * job.rows * job.columns, row_of(job, member)
        for i in range(first, first + job.rows * job.columns):
            if job.shared and i > first:
                target[i] = target[first]
            elif gamma_is_possible(shape[i]):
                target[i] = sample_gamma(job.sampler, job.bits, shape[i])
            else:
                target[i] = math.nan


def standard_uniform(job: DrawJob, target: Cells) -> None:
    for member in range(job.members):
        first, row = member * job.rows * job.columns, integers_at(row_of(job, member))
        for i in range(first, first + job.rows * job.columns):
            target[i] = target[first] if job.shared and i > first else uniform(row)

"""One convolution by FFT, in place: split down to leaves of eight, multiply, and merge."""

import math
from typing import Annotated, NamedTuple

from popsim.native.primitives import inlined, select
from popsim.native.records import Floats, Integers
from popsim.space.routines.lanes import (
    load,
    minus,
    minus_product,
    plus,
    plus_product,
    shuffle,
    spread,
    store,
    times,
)

# Complex numbers that are taken all the way down and up again while they are in the cache.
GROUP = 1024

# The last lane of the first value, then all but the last of the second.
slide = shuffle(7, 8, 9, 10, 11, 12, 13, 14)


class FourierJob(NamedTuple):
    source_height: int
    source_width: int
    height: int  # of the target
    width: int
    kernel_height: int
    kernel_width: int
    rows: Annotated[Integers, "height + kernel_height - 1"]  # as in a `Stencil`
    columns: Annotated[Integers, "width + kernel_width - 1"]
    first_row: int  # of those that are not OUTSIDE
    end_row: int
    first_column: int
    end_column: int
    stride: int  # from one row to the next, in the scratch space
    levels: int
    scratch: Annotated[Floats, "16 << levels"]
    leaves: Annotated[Floats, "16 << levels"]
    roots: Annotated[Floats, "4 << levels"]  # real and imaginary parts in turn


@inlined
def split(z: Floats, gap: int, start: int, half: int, roots: Floats, node: int) -> None:
    """(low, high) becomes (low + s high, low - s high). Imaginary parts lie `gap` further on."""
    s_real, s_imag = spread(roots[4 * node]), spread(roots[4 * node + 1])
    for j in range(half >> 3):
        i = start + 8 * j
        x, y = load(z, i + half), load(z, i + half + gap)
        real = minus_product(times(s_real, x), s_imag, y)
        imag = plus_product(times(s_real, y), s_imag, x)
        x, y = load(z, i), load(z, i + gap)
        store(z, i, plus(x, real))
        store(z, i + gap, plus(y, imag))
        store(z, i + half, minus(x, real))
        store(z, i + half + gap, minus(y, imag))


@inlined
def merge(z: Floats, gap: int, start: int, half: int, roots: Floats, node: int) -> None:
    """Twice the inverse of `split`."""
    s_real, s_imag = spread(roots[4 * node]), spread(roots[4 * node + 1])
    for j in range(half >> 3):
        i = start + 8 * j
        x, y = load(z, i), load(z, i + gap)
        u, v = load(z, i + half), load(z, i + half + gap)
        real, imag = minus(x, u), minus(y, v)
        store(z, i, plus(x, u))
        store(z, i + gap, plus(y, v))
        store(z, i + half, plus_product(times(s_real, real), s_imag, imag))
        store(z, i + half + gap, minus_product(times(s_real, imag), s_imag, real))


@inlined
def multiply(z: Floats, gap: int, i: int, leaves: Floats, roots: Floats, node: int) -> None:
    """Times the kernel's leaf, modulo X^8 - c: what slides off its top returns times c."""
    c_real, c_imag = spread(roots[2 * node]), spread(roots[2 * node + 1])
    x, y = load(leaves, 2 * i), load(leaves, 2 * i + 8)
    next_x = minus_product(times(c_real, x), c_imag, y)
    next_y = plus_product(times(c_real, y), c_imag, x)
    real = imag = more_real = more_imag = spread(0.0)
    for j in range(8):
        u, v = spread(z[i + j]), spread(z[i + j + gap])
        real, more_real = plus_product(real, u, x), plus_product(more_real, v, y)
        imag, more_imag = plus_product(imag, u, y), plus_product(more_imag, v, x)
        x, next_x = slide(next_x, x), slide(next_x, next_x)
        y, next_y = slide(next_y, y), slide(next_y, next_y)
    store(z, i, minus(real, more_real))
    store(z, i + gap, plus(imag, more_imag))


def convolve(
    job: FourierJob,
    source: Annotated[Floats, "source_height, source_width"],
    target: Annotated[Floats, "height, width"],
) -> None:
    z, levels, roots = job.scratch, job.levels, job.roots
    count = 8 << levels

    for i in range(2 * count):
        z[i] = 0.0
    negative = False
    for i in range(job.first_row, job.end_row):
        if job.rows[i] >= 0:
            row = job.rows[i] * job.source_width
            for j in range(job.first_column, job.end_column):
                if job.columns[j] >= 0:
                    value = source[row + job.columns[j]]
                    z[i * job.stride + j] = value
                    negative |= value < 0

    # Nodes are numbered as in a heap. One of 2^bits numbers is split just before its first group,
    # and merged just after its last.
    for start in range(0, count, GROUP):
        stop = min(start + GROUP, count)
        for bits in range(levels + 3, 3, -1):
            for k in range((start + (1 << bits) - 1) >> bits, (stop + (1 << bits) - 1) >> bits):
                split(z, count, k << bits, 1 << (bits - 1), roots, (count >> bits) + k)
        for k in range(start >> 3, stop >> 3):
            multiply(z, count, 8 * k, job.leaves, roots, (count >> 3) + k)
        for bits in range(4, levels + 4):
            for k in range(start >> bits, stop >> bits):
                merge(z, count, k << bits, 1 << (bits - 1), roots, (count >> bits) + k)

    lowest = -math.inf if negative else 0.0
    for i in range(job.height):
        for j in range(job.width):
            value = z[i * job.stride + j]
            target[i * job.width + j] = select(value < lowest, lowest, value)

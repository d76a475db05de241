"""One convolution by FFT, in place: split down to leaves of eight, multiply, and merge."""

import math

from popsim.native.primitives import Floats, Integers, floats_at, inlined, integers_at, select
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

# The context, as popsim.space.fourier fills it.
SCRATCH, LEVELS, LEAVES, ROOTS, ROWS, COLUMNS, SOURCE_WIDTH, STRIDE, HEIGHT = range(9)
WIDTH, FIRST_ROW, END_ROW, FIRST_COLUMN, END_COLUMN = range(9, 14)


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


def run(context: Integers, source: Floats, target: Floats) -> int:
    z, levels = floats_at(context[SCRATCH]), context[LEVELS]
    leaves, roots = floats_at(context[LEAVES]), floats_at(context[ROOTS])
    rows, columns = integers_at(context[ROWS]), integers_at(context[COLUMNS])
    source_width, stride = context[SOURCE_WIDTH], context[STRIDE]
    height, width = context[HEIGHT], context[WIDTH]
    count = 8 << levels

    for i in range(2 * count):
        z[i] = 0.0
    negative = False
    for i in range(context[FIRST_ROW], context[END_ROW]):
        if rows[i] >= 0:
            row = rows[i] * source_width
            for j in range(context[FIRST_COLUMN], context[END_COLUMN]):
                if columns[j] >= 0:
                    value = source[row + columns[j]]
                    z[i * stride + j] = value
                    negative |= value < 0

    # Nodes are numbered as in a heap. One of 2^bits numbers is split just before its first group,
    # and merged just after its last.
    for start in range(0, count, GROUP):
        stop = min(start + GROUP, count)
        for bits in range(levels + 3, 3, -1):
            for k in range((start + (1 << bits) - 1) >> bits, (stop + (1 << bits) - 1) >> bits):
                split(z, count, k << bits, 1 << (bits - 1), roots, (count >> bits) + k)
        for k in range(start >> 3, stop >> 3):
            multiply(z, count, 8 * k, leaves, roots, (count >> 3) + k)
        for bits in range(4, levels + 4):
            for k in range(start >> bits, stop >> bits):
                merge(z, count, k << bits, 1 << (bits - 1), roots, (count >> bits) + k)

    lowest = -math.inf if negative else 0.0
    for i in range(height):
        for j in range(width):
            value = z[i * stride + j]
            target[i * width + j] = select(value < lowest, lowest, value)
    return 0

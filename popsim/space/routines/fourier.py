"""One convolution by FFT: cut the source into digits, transform, multiply, and put together."""

import math
from typing import Annotated, NamedTuple

from popsim.native.primitives import caller, floats_from, inlined, select
from popsim.native.records import Callee, Floats, Integers
from popsim.space.fourier import GAP, GROUP_BITS, PAIR_BITS
from popsim.space.routines.butterflies import merge_four, merge_pair, split_four, split_pair
from popsim.space.routines.lanes import (
    greater,
    greatest,
    kept,
    load,
    minus,
    minus_product,
    plus_product,
    rounded,
    spread,
    store,
    times,
)

wait = caller()


class FourierJob(NamedTuple):
    source_height: int
    source_width: int
    height: int  # of the target
    width: int
    window_height: int
    rows: Annotated[Integers, "window_height"]  # the source's, in the window; or OUTSIDE
    window_width: int  # a multiple of eight, like `stride` and `offset`
    columns: Annotated[Integers, "window_width"]
    top: int  # the targets that are worked out. The others are 0
    bottom: int
    left: int
    right: int
    stride: int  # from one row to the next, in the polynomial
    offset: int  # the power of X that holds the first of those targets
    bits: int  # there are 2^bits complex numbers
    cosines: Annotated[Floats, "1 << bits"]
    sines: Annotated[Floats, "1 << bits"]
    digits: int
    base: float
    scale: float  # from the source to its first digit
    unit: float  # from the result's first digit to the target
    cut: float  # a result smaller than this is 0
    signed: int  # whether the source is known to have negative values
    scratch: Annotated[Floats, f"digits, (2 << bits) + {GAP}"]
    multiplies: int  # if not, the transform of the source is left in `scratch`
    kernel: Annotated[Floats, f"digits * multiplies, (2 << bits) + {GAP}"]
    lanes: Annotated[Floats, "8"]
    miss: Annotated[Floats, "1"]  # the farthest that any digit of the result is from a whole number
    thread: int
    threads: int
    shared_passes: int  # the first ones, in which the threads work on the same nodes
    barrier: Callee


@inlined
def place(job: FourierJob, power: int) -> int:
    """Where a coefficient lies. The upper half of the polynomial makes the imaginary parts."""
    return 2 * (power & ((1 << job.bits) - 1)) + 8 * ((power >> job.bits) & 1)


@inlined
def lay_out(job: FourierJob, source: Floats) -> bool:
    """Cut the window into digits. Returns whether it has a negative value."""
    length, columns, deepest = 2 << job.bits, job.columns, spread(0.0)
    shrink = spread(1.0 if job.multiplies else 2 / length)  # the inverse FFT makes up for it
    lines = (length + job.stride - 1) // job.stride
    for i in range(lines * job.thread // job.threads, lines * (job.thread + 1) // job.threads):
        inside = i < job.window_height and job.rows[i] >= 0
        row, filled = (job.rows[i] * job.source_width, job.window_width) if inside else (0, 0)
        for j in range(0, min(job.stride, length - i * job.stride), 8):
            if j >= filled:
                value = spread(0.0)
            elif columns[j] >= 0 and columns[j + 7] == columns[j] + 7:
                value = load(source, row + columns[j])
            else:
                for k in range(8):
                    job.lanes[k] = source[row + columns[j + k]] if columns[j + k] >= 0 else 0.0
                value = load(job.lanes, 0)
            deepest = greater(deepest, minus(spread(0.0), value))
            at, value = place(job, i * job.stride + j), times(value, spread(job.scale))
            for _ in range(job.digits - 1):
                digit = rounded(value)
                store(job.scratch, at, times(digit, shrink))
                at, value = at + length + GAP, times(minus(value, digit), spread(job.base))
            store(job.scratch, at, times(value, shrink))
    return greatest(deepest) > 0


@inlined
def multiply(job: FourierJob, start: int, stop: int) -> None:
    """Long multiplication. The last digit of the product takes all that is left."""
    z, kernel, apart, last = job.scratch, job.kernel, (2 << job.bits) + GAP, job.digits - 1
    for digit in range(last, -1, -1):
        carried = spread(1 / job.base if digit == last else 0.0)
        for at in range(2 * start, 2 * stop, 16):
            j = at + digit * apart
            x, y, u, v = load(z, at), load(z, at + 8), load(kernel, j), load(kernel, j + 8)
            real, imag = minus_product(times(x, u), y, v), plus_product(times(x, v), y, u)
            for i in range(at + apart, j + 1, apart):
                j -= apart
                x, y = load(z, i), load(z, i + 8)
                u = plus_product(load(kernel, j), carried, u)
                v = plus_product(load(kernel, j + 8), carried, v)
                real = minus_product(plus_product(real, x, u), y, v)
                imag = plus_product(plus_product(imag, x, v), y, u)
            store(z, at + digit * apart, real)
            store(z, at + digit * apart + 8, imag)


@inlined
def butterfly_pass(job: FourierJob, size: int, start: int, stop: int, inverse: bool) -> None:
    """Split each node of 2^size numbers that starts in this stretch, or merge each that ends."""
    count, blocks, first, last = 1 << job.bits, (1 << size) >> 5, 0, (1 << size) >> 5
    shared, up = size > job.bits - 2 * job.shared_passes, 0 if inverse else (1 << size) - 1
    if shared:
        first, last = blocks * job.thread // job.threads, blocks * (job.thread + 1) // job.threads
        start, stop = 0, count
        wait(job.barrier)
    for digit in range(job.digits):
        for k in range((start + up) >> size, (stop + up) >> size):
            z = floats_from(job.scratch, digit * (2 * count + GAP) + (2 * k << size))
            node, cosines, sines = (count >> size) + k, job.cosines, job.sines
            if size == PAIR_BITS and inverse:
                merge_pair(z, cosines, sines, node, job.bits + 1)
            elif size == PAIR_BITS:
                split_pair(z, cosines, sines, node, job.bits + 1)
            for block in range(first, last):
                if inverse:
                    merge_four(floats_from(z, 16 * block), cosines, sines, node, 16 * blocks)
                else:
                    split_four(floats_from(z, 16 * block), cosines, sines, node, 16 * blocks)
    if shared:
        wait(job.barrier)


@inlined
def put_together(job: FourierJob, target: Floats, lowest: float) -> None:
    """Each digit but the last is a whole number, so rounding it undoes the FFT's round-off."""
    length, miss = 2 << job.bits, spread(0.0)
    first, end = job.height * job.thread, job.height * (job.thread + 1)
    for i in range(first // job.threads, end // job.threads):
        row = floats_from(target, i * job.width)
        left, right = (job.left, job.right) if job.top <= i < job.bottom else (0, 0)
        for j in range(left):
            row[j] = 0.0
        for j in range(left, right, 8):
            power = job.offset + (i - job.top) * job.stride + j - left
            at = place(job, power) + (job.digits - 1) * (length + GAP)
            value = load(job.scratch, at)
            for _ in range(job.digits - 1):
                at -= length + GAP
                digit = load(job.scratch, at)
                whole = rounded(digit)
                miss = greater(miss, times(minus(digit, whole), minus(digit, whole)))
                value = plus_product(whole, value, spread(1 / job.base))
            # X^length is -1.
            value = times(value, spread(select(power & length, -job.unit, job.unit)))
            value = kept(value, spread(job.cut), spread(lowest))
            if j + 8 <= right:
                store(row, j, value)
            else:
                store(job.lanes, 0, value)
                for k in range(right - j):
                    row[j + k] = job.lanes[k]
        for j in range(right, job.width):
            row[j] = 0.0
    job.miss[0] = math.sqrt(greatest(miss))


def convolve(
    job: Annotated[FourierJob, "by address"],
    source: Annotated[Floats, "source_height, source_width"],
    target: Annotated[Floats, "height, width"],
) -> None:
    """Depth first: a node is split just before its first group, and merged just after its last."""
    signed = lay_out(job, source) or job.signed
    bits, own, subtrees = job.bits, job.bits - 2 * job.shared_passes, 1 << 2 * job.shared_passes
    begin = (subtrees * job.thread // job.threads) << own
    end, group = (subtrees * (job.thread + 1) // job.threads) << own, 1 << min(GROUP_BITS, own)
    for start in range(begin, end, group):
        for size in range(bits if start == begin else own, 2, -2):
            butterfly_pass(job, max(size, PAIR_BITS), start, start + group, False)
        if job.multiplies:
            multiply(job, start, start + group)
            for size in range(4 - (bits & 1), (bits if start + group == end else own) + 1, 2):
                butterfly_pass(job, max(size, PAIR_BITS), start, start + group, True)
    put_together(job, target, -math.inf if signed else 0.0)

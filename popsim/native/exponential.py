"""An exponential that vectorises. Numba's own calls the C library, one number at a time.

exp(x) = 2^k exp(r), with k the whole number nearest x / ln 2 and so |r| <= ln(2) / 2. There the
Taylor series to r^13 is exact to 5e-18. The result is within 2 ulp, and keeps NaN and infinity.
"""

import math

from popsim.native.primitives import bits_of, from_bits, inlined, multiply_add, select

LOG2_E = 1 / math.log(2)
# ln 2 in two parts, the first so short that its product with k is exact.
LN2_HIGH, LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
# Adding this rounds to a whole number, which then stands in the lowest bits.
ROUNDER = 1.5 * 2.0**52
C2, C3, C4, C5, C6, C7, C8, C9, C10, C11, C12, C13 = (1 / math.factorial(n) for n in range(2, 14))


@inlined
def exp(x: float) -> float:
    x = select(x > 710.0, 710.0, x)
    x = select(x < -746.0, -746.0, x)
    shifted = multiply_add(x, LOG2_E, ROUNDER)
    k = shifted - ROUNDER
    r = multiply_add(k, -LN2_LOW, multiply_add(k, -LN2_HIGH, x))

    # Even and odd powers apart: two short chains, which the processor overlaps.
    s = r * r
    even = multiply_add(multiply_add(multiply_add(C12, s, C10), s, C8), s, C6)
    odd = multiply_add(multiply_add(multiply_add(C13, s, C11), s, C9), s, C7)
    even = multiply_add(multiply_add(even, s, C4), s, C2)
    odd = multiply_add(multiply_add(odd, s, C5), s, C3)
    series = 1.0 + multiply_add(multiply_add(odd, r, even), s, r)

    # 2^k in two halves, each of which is a normal number even where the result is not.
    whole = bits_of(shifted)
    half = whole >> 1
    return series * from_bits((half + 1023) << 52) * from_bits((whole - half + 1023) << 52)

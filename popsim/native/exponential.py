"""An exponential that vectorises. Numba's own calls the C library, one number at a time.

exp(x) = 2^k exp(r), with k the whole number nearest x / ln 2 and so |r| <= ln(2) / 2, where a
polynomial of degree 11 is enough. The result is within 2 ulp and keeps NaN and infinity. Below
3.2e-308, at the brink of the subnormal numbers that popsim flushes anyway, it is 0.
"""

import math

from numpy.polynomial import Chebyshev, Polynomial

from popsim.native.primitives import bits_of, from_bits, inlined, multiply_add, select

LOG2_E = 1 / math.log(2)
# ln 2 in two parts, the first so short that its product with k is exact.
LN2_HIGH, LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
# Adding this rounds to a whole number, and leaves the exponent of 2^(k - 1) in the lowest bits.
ROUNDER = 1.5 * 2.0**52 + 1022

# (exp(r) - 1 - r) / r^2: Taylor's series, shortened in the way that spreads the error evenly.
_TAYLOR = Polynomial([1 / math.factorial(n) for n in range(2, 16)])
_SHORT = _TAYLOR.convert(kind=Chebyshev, domain=[-0.3466, 0.3466]).cutdeg(9)
C2, C3, C4, C5, C6, C7, C8, C9, C10, C11 = map(float, _SHORT.convert(kind=Polynomial).coef)


@inlined
def exp(x: float) -> float:
    x = select(x > 710.0, 710.0, x)
    x = select(x < -708.5, -708.5, x)
    shifted = multiply_add(x, LOG2_E, ROUNDER)
    k = shifted - ROUNDER
    r = multiply_add(k, -LN2_LOW, multiply_add(k, -LN2_HIGH, x))

    # Even and odd powers apart: two short chains, which the processor overlaps.
    s = r * r
    even = multiply_add(multiply_add(multiply_add(multiply_add(C10, s, C8), s, C6), s, C4), s, C2)
    odd = multiply_add(multiply_add(multiply_add(multiply_add(C11, s, C9), s, C7), s, C5), s, C3)
    less_one = multiply_add(multiply_add(odd, r, even), s, r)

    # 2^k may overflow where the result does not, so one factor of 2 goes with the polynomial.
    return multiply_add(less_one, 2.0, 2.0) * from_bits(bits_of(shifted) << 52)

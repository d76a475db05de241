"""The exponential and the hyperbolic functions.

exp(x) = 2^k exp(r), with k the whole number nearest x / ln 2 and so |r| <= ln(2) / 2, where a
polynomial of degree 11 is enough. Below 3.2e-308, at the brink of the subnormal numbers, it is 0.
"""

import math

from numpy.polynomial import Chebyshev, Polynomial

from popsim.native.elementary.series import any_sum, ordered_sum, polynomial, quotient
from popsim.native.primitives import bits_of, from_bits, inlined, multiply_add, select, with_sign

LOG2_E = 1 / math.log(2)
# ln 2 in two parts, the first so short that its product with k is exact.
LN2_HIGH, LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
# Adding this rounds to a whole number, and leaves the exponent of 2^(k - 1) in the lowest bits.
ROUNDER = 1.5 * 2.0**52 + 1022
LOWEST, HIGHEST = -708.5, 710.0  # beyond these, exp is 0 or infinite
ONE_SIDED = 22.0  # from here on exp(-x) is lost beside exp(x)

# (exp(r) - 1 - r) / r^2: Taylor's series, shortened in the way that spreads the error evenly.
_TAYLOR = Polynomial([1 / math.factorial(n) for n in range(2, 16)])
_SHORT = _TAYLOR.convert(kind=Chebyshev, domain=[-0.3466, 0.3466]).cutdeg(9)
curvature = polynomial(list(map(float, _SHORT.convert(kind=Polynomial).coef)))


@inlined
def exp(x: float) -> float:
    x = select(x > HIGHEST, HIGHEST, x)
    x = select(x < LOWEST, LOWEST, x)
    shifted = multiply_add(x, LOG2_E, ROUNDER)
    k = shifted - ROUNDER
    r = multiply_add(k, -LN2_LOW, multiply_add(k, -LN2_HIGH, x))
    less_one = multiply_add(curvature(r), r * r, r)
    # 2^k may overflow where the result does not, so one factor of 2 goes with the polynomial.
    return multiply_add(less_one, 2.0, 2.0) * from_bits(bits_of(shifted) << 52)


@inlined
def exp_in_parts(x: float, rest: float) -> tuple[float, float, int]:
    """exp(x + rest) is twice the sum of the first two, times the float whose bits are the third."""
    shifted = multiply_add(x, LOG2_E, ROUNDER)
    k = shifted - ROUNDER
    r, missed = ordered_sum(multiply_add(k, -LN2_HIGH, x), multiply_add(k, -LN2_LOW, rest))
    linear, lost = ordered_sum(1.0, r)
    tail = multiply_add(curvature(r), r * r, multiply_add(missed, linear, lost))
    return linear, tail, bits_of(shifted) << 52


@inlined
def _less_one(x: float) -> tuple[float, float]:
    """exp(x) - 1, and what that misses."""
    linear, tail, bits = exp_in_parts(x, 0.0)
    scale = 2 * from_bits(bits)
    return any_sum(linear * scale - 1, tail * scale)


@inlined
def _half_exp(x: float) -> float:
    """For x that is not negative. It is finite a little further than exp."""
    linear, tail, bits = exp_in_parts(select(x > HIGHEST + 1, HIGHEST + 1, x), 0.0)
    return 2 * (linear + tail) * from_bits(bits - (1 << 52))


@inlined
def cosh(x: float) -> float:
    half = _half_exp(abs(x))
    return half + 0.25 / half


@inlined
def sinh(x: float) -> float:
    rise, rest = _less_one(abs(x))
    small = 0.5 * (rise + (rise / (rise + 1) + rest))
    return with_sign(select(abs(x) < ONE_SIDED, small, _half_exp(abs(x))), x)


@inlined
def tanh(x: float) -> float:
    rise, rest = _less_one(2 * select(abs(x) > ONE_SIDED, ONE_SIDED, abs(x)))
    bottom, lost = any_sum(rise, 2.0)
    return with_sign(quotient(rise, rest, bottom, lost + rest), x)

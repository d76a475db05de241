"""Logarithms and powers.

x = 2^k (1 + f), with 1 + f within a factor of sqrt(2) of 1. Then ln(1 + f) = 2 atanh(s), where
s = f / (2 + f) is below 0.172, and its series in s^2 is short.
"""

import math
import sys
from decimal import Decimal

import numpy as np

from popsim.native.elementary.exponential import HIGHEST, LN2_HIGH, LN2_LOW, LOWEST, exp_in_parts
from popsim.native.elementary.series import ordered_sum, shortened
from popsim.native.primitives import (
    bits_of,
    from_bits,
    fused,
    inlined,
    multiply_add,
    round_even,
    select,
    with_sign,
)

SMALLEST_NORMAL = sys.float_info.min
ONE_BITS, ROOT_HALF_BITS, WHOLE_BITS = np.array([1, 0.5**0.5, 2.0**52]).view(np.int64).tolist()
MANTISSA = 2**52 - 1
GREATEST_SQUARE = 0.02944  # of s
TWO_THIRDS, TWO_THIRDS_REST = 2 / 3, float(Decimal(2) / 3 - Decimal(2 / 3))
_LOG10_E = 1 / Decimal(10).ln()
LOG10_E, LOG10_E_REST = float(_LOG10_E), float(_LOG10_E - Decimal(float(_LOG10_E)))

# In s^2: what follows 2 s in the series, over s^3; and what follows the cubic term too, over s^5.
from_cube = shortened(lambda n: 2 / (2 * n + 3), 0, GREATEST_SQUARE, 6)
from_fifth = shortened(lambda n: 2 / (2 * n + 5), 0, GREATEST_SQUARE, 7)


@inlined
def _reduced(x: float) -> tuple[float, float]:
    """k and f, for a positive normal x."""
    bits = bits_of(x) + (ONE_BITS - ROOT_HALF_BITS)
    k = from_bits((bits >> 52) & 0x7FF | WHOLE_BITS) - (2.0**52 + 1023)
    return k, from_bits((bits & MANTISSA) + ROOT_HALF_BITS) - 1


@inlined
def _or_special(logarithm: float, x: float) -> float:
    special = select(x < 0, math.nan, select(x < SMALLEST_NORMAL, -math.inf, x))
    return select((x >= SMALLEST_NORMAL) & (x < math.inf), logarithm, special)


@inlined
def log(x: float) -> float:
    k, f = _reduced(x)
    s = f / (2 + f)
    # 2 s = f - s f, so the rounding of s only touches terms that are small beside f.
    small = multiply_add(s, multiply_add(s * s, from_cube(s * s), -f), k * LN2_LOW)
    return _or_special(multiply_add(k, LN2_HIGH, f + small), x)


@inlined
def _log_in_parts(x: float) -> tuple[float, float]:
    """To 64 bits, since a power multiplies the logarithm's error by up to 710."""
    k, f = _reduced(x)
    inverse = 1 / (2 + f)
    s = f * inverse
    s_rest = fused(-s, f, f - 2 * s) * inverse
    square = s * s
    cube = square * s
    cube_rest = fused(fused(s, s, -square), s, fused(square, s, -cube))
    factor, factor_rest = ordered_sum(
        TWO_THIRDS, fused(square, from_fifth(square), TWO_THIRDS_REST)
    )
    bend = cube * factor
    rest = fused(cube, factor_rest, fused(cube_rest, factor, fused(cube, factor, -bend)))
    rest = fused(2 * s_rest, fused(square, 1 + square, 1.0), rest)
    own, own_rest = ordered_sum(2 * s, bend)
    total, total_rest = ordered_sum(k * LN2_HIGH, own)
    return total, fused(k, LN2_LOW, total_rest + (own_rest + rest))


@inlined
def log10(x: float) -> float:
    """Exact for the powers of ten."""
    natural, rest = _log_in_parts(x)
    return _or_special(fused(natural, LOG10_E, fused(natural, LOG10_E_REST, rest * LOG10_E)), x)


@inlined
def power(x: float, y: float) -> float:
    """Exact where the result is a float, such as 10^3, so that it can be rounded or counted."""
    natural, rest = _log_in_parts(abs(x))
    natural = _or_special(natural, abs(x))
    exponent = y * natural
    rest = select(abs(exponent) < HIGHEST, fused(y, rest, fused(y, natural, -exponent)), 0.0)
    exponent = select(exponent > HIGHEST, HIGHEST, select(exponent < LOWEST, LOWEST, exponent))
    linear, tail, bits = exp_in_parts(exponent, rest)
    size = select((y == 0) | (abs(x) == 1), 1.0, 2 * (linear + tail) * from_bits(bits))
    whole = round_even(y) == y
    signed = select(whole & (2 * round_even(y / 2) != y), with_sign(size, x), size)
    return select((x < 0) & (x > -math.inf) & ~whole, math.nan, signed)

"""Sines, cosines and tangents, and their inverses.

An angle is reduced to within an eighth of a turn of an axis by Payne and Hanek's method: from a
table of the digits of 2 / pi, it takes those that matter at its size. So any angle keeps all its
digits, or is within 1e-31 if it comes closer than that to an axis.
"""

import math
from fractions import Fraction

from popsim.native.elementary.series import any_sum, ordered_sum, quotient, shortened
from popsim.native.primitives import (
    bits_of,
    from_bits,
    fused,
    inlined,
    multiply_add,
    round_even,
    select,
    table,
    with_sign,
)

PLACES = 1200  # binary places of pi: the exponents of a float, and three mantissas more
WHOLE_EXPONENT = 1075  # as stored, of the floats whose last digit is 1
EIGHTH_SQUARED = 0.62  # a little over (pi / 4)^2


def _arctangent_of_inverse(n: int) -> int:
    terms = range(1, int(PLACES / math.log2(n)), 2)
    return sum((-1) ** (k // 2) * (2**PLACES // (k * n**k)) for k in terms)


def _in_floats(number: int) -> list[float]:
    """Three that add up to a number with that many PLACES."""
    parts = []
    for _ in range(3):
        parts.append(number / 2**PLACES)
        number -= int(Fraction(parts[-1]) * 2**PLACES)
    return parts


_QUARTER = 8 * _arctangent_of_inverse(5) - 2 * _arctangent_of_inverse(239)  # Machin's formula
QUARTER, QUARTER_REST, _ = _in_floats(_QUARTER)
# For each power of two, the quarter turns in so many radians, without the whole turns.
_TURNS = [_in_floats((4**PLACES // _QUARTER << e) % (4 << PLACES)) for e in range(972)]
first_part, second_part, third_part = map(table, zip(*_TURNS, [math.nan] * 3, strict=True))

# Each in the square of its argument, after the first term of its series; for cosine, the first two.
sine = shortened(lambda n: (-1) ** (n + 1) / math.factorial(2 * n + 3), 0, EIGHTH_SQUARED, 6)
cosine = shortened(lambda n: (-1) ** n / math.factorial(2 * n + 4), 0, EIGHTH_SQUARED, 5)
arctangent = shortened(lambda n: (-1) ** (n + 1) / (2 * n + 3), 0, 0.25, 13)
arcsine = shortened(lambda n: math.comb(2 * n + 2, n + 1) / 4 ** (n + 1) / (2 * n + 3), 0, 0.25, 13)


@inlined
def _reduced(x: float) -> tuple[float, float, float]:
    """Whole quarter turns, a few at most; and the angle that is left, in two parts."""
    row = max((bits_of(x) >> 52 & 0x7FF) - WHOLE_EXPONENT, 0)
    x = from_bits(bits_of(x) - (row << 52))
    first, second = x * first_part(row), x * second_part(row)
    middle, middle_rest = any_sum(fused(x, first_part(row), -first), second)
    turns, rest = any_sum(first - 4 * round_even(first / 4), middle)
    rest += middle_rest + fused(x, third_part(row), fused(x, second_part(row), -second))
    whole = round_even(turns)
    turns, rest = ordered_sum(turns - whole, rest)
    angle = turns * QUARTER
    rest = fused(turns, QUARTER_REST, fused(rest, QUARTER, fused(turns, QUARTER, -angle)))
    return whole, angle, rest


@inlined
def _sine_and_cosine(angle: float, rest: float) -> tuple[float, float, float, float]:
    """Each in two parts."""
    square = angle * angle
    fall, lost = ordered_sum(1.0, -0.5 * square)
    lost -= fused(angle, rest, 0.5 * fused(angle, angle, -square))
    up, up_rest = ordered_sum(angle, multiply_add(angle * square, sine(square), rest * fall))
    along, along_rest = ordered_sum(fall, multiply_add(square * square, cosine(square), lost))
    return up, up_rest, along, along_rest


@inlined
def _sine_ahead(x: float, quarters: float) -> float:
    whole, angle, rest = _reduced(x)
    up, _, along, _ = _sine_and_cosine(angle, rest)
    whole += quarters
    whole -= 4 * round_even(whole / 4)
    return select(abs(whole) == 1, whole * along, select(whole == 0, up, -up))


@inlined
def sin(x: float) -> float:
    return _sine_ahead(x, 0.0)


@inlined
def cos(x: float) -> float:
    return _sine_ahead(x, 1.0)


@inlined
def tan(x: float) -> float:
    whole, angle, rest = _reduced(x)
    up, up_rest, along, along_rest = _sine_and_cosine(angle, rest)
    even = whole == 2 * round_even(whole / 2)
    top, top_rest = select(even, up, -along), select(even, up_rest, -along_rest)
    return quotient(top, top_rest, select(even, along, up), select(even, along_rest, up_rest))


@inlined
def atan(x: float) -> float:
    """Measured from the nearest of 0, an eighth and a quarter of a turn."""
    size = abs(x)
    low, high = size < 0.5, size > 2
    start = select(low, 0.0, select(high, 1.0, 0.5))
    slope = select(low, size, select(high, -1.0, size - 1)) / select(
        low, 1.0, select(high, size, size + 1)
    )
    square = slope * slope
    angle, rest = ordered_sum(start * QUARTER, slope)
    rest = multiply_add(slope * square, arctangent(square), multiply_add(start, QUARTER_REST, rest))
    return with_sign(angle + rest, x)


@inlined
def _small_arcsine(x: float) -> tuple[float, float]:
    """In two parts: asin(x) below a half, and from there on acos(|x|), as twice an arcsine."""
    low = abs(x) < 0.5
    square = select(low, x * x, (1 - abs(x)) / 2)
    root = math.sqrt(square)
    lead = select(low, x, 2 * root)
    missed = select(low | (square == 0), 0.0, fused(-root, root, square) / root)
    return lead, multiply_add(lead * square, arcsine(square), missed)


@inlined
def _from_quarters(quarters: float, lead: float, rest: float) -> float:
    angle, lost = ordered_sum(quarters * QUARTER, lead)
    return angle + (multiply_add(quarters, QUARTER_REST, lost) + rest)


@inlined
def asin(x: float) -> float:
    lead, rest = _small_arcsine(x)
    return select(abs(x) < 0.5, lead + rest, with_sign(_from_quarters(1.0, -lead, -rest), x))


@inlined
def acos(x: float) -> float:
    lead, rest = _small_arcsine(x)
    return select(x >= 0.5, lead + rest, _from_quarters(select(x > -0.5, 1.0, 2.0), -lead, -rest))

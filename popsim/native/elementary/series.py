"""Polynomials, and sums and products that keep their rounding error as a second float."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.polynomial import chebyshev
from numpy.polynomial.polynomial import polydiv, polyfromroots

from popsim.native.primitives import DOUBLE, REAL, call_llvm, fused, inlined, instruction

TERMS = 40  # of Taylor's series: more than a float can show, on any of the ranges here


def shortened(term: Callable[[int], float], low: float, high: float, degree: int) -> Any:
    """A power series as the polynomial that meets it at the Chebyshev points of this range."""
    points = (low + high) / 2 + (high - low) / 2 * chebyshev.chebpts1(degree + 1)
    _, remainder = polydiv(np.array([term(n) for n in range(TERMS)]), polyfromroots(points))
    return polynomial(remainder.tolist())


def polynomial(coefficients: Sequence[float]) -> Any:
    """By Horner's rule on the even and the odd powers: two chains, which the processor overlaps."""

    def emit(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
        def horner(terms: Sequence[ir.Value], at: ir.Value) -> ir.Value:
            *lower, total = terms
            for term in reversed(lower):
                total = call_llvm(builder, "fmuladd.f64", DOUBLE, [total, at, term])
            return total

        terms, square = [DOUBLE(value) for value in coefficients], builder.fmul(x, x)
        return horner([horner(terms[::2], square), horner(terms[1::2], square)], x)

    return instruction(REAL(REAL), emit)


@inlined
def ordered_sum(large: float, small: float) -> tuple[float, float]:
    """Dekker's: the rounded sum, and what that misses."""
    total = large + small
    return total, (large - total) + small


@inlined
def any_sum(a: float, b: float) -> tuple[float, float]:
    """Knuth's: the same, whichever is the larger."""
    total = a + b
    share = total - a
    return total, (a - (total - share)) + (b - share)


@inlined
def quotient(top: float, top_rest: float, bottom: float, bottom_rest: float) -> float:
    inverse = 1 / bottom
    rough = top * inverse
    return rough + (fused(-rough, bottom, top) + (top_rest - rough * bottom_rest)) * inverse

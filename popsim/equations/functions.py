"""Every operation of the language, once: its NumPy form, its compiled form and its derivatives.

All values are float64. A comparison gives 1 or 0, and any number but 0 counts as true.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from popsim.equations.tree import ONE, ZERO, Node, apply


@dataclass(frozen=True)
class Operation:
    evaluate: Callable[..., Any]
    code: str  # with {0}, {1} and so on for the operands
    # (result, *operands) -> the slope with respect to each operand. None: flat almost everywhere.
    slopes: Callable[..., tuple[Node, ...]] | None = None


def _test(test: Callable[..., Any], code: str) -> Operation:
    return Operation(lambda *values: test(*values) * 1.0, f"select({code}, 1.0, 0.0)")


def _library(module: str, name: str, slope: Callable[[Node, Node], Node]) -> Operation:
    """Compiled, it comes from `math` or from a module of `native.elementary`."""
    return Operation(getattr(np, name), f"{module}.{name}({{0}})", lambda f, a: (slope(f, a),))


def _power_slopes(f: Node, a: Node, b: Node) -> tuple[Node, Node]:
    # At a = 0 both formulas meet 0 * infinity, where the true slope is 0.
    return (
        apply("where", apply("==", b, 0), 0, b * apply("^", a, b - 1)),
        apply("where", apply("==", f, 0), 0, f * apply("log", a)),
    )


def _normal_cdf(z: Any) -> Any:
    from scipy.special import ndtr  # which is slow to import

    return ndtr(z)


def _cosine_of_arcsine(a: Node) -> Node:
    return apply("sqrt", ONE - a * a)


SIGNS = {
    "+": Operation(np.add, "{0} + {1}", lambda f, a, b: (ONE, ONE)),
    "-": Operation(np.subtract, "{0} - {1}", lambda f, a, b: (ONE, -ONE)),
    "*": Operation(np.multiply, "{0} * {1}", lambda f, a, b: (b, a)),
    "/": Operation(np.divide, "{0} / {1}", lambda f, a, b: (ONE / b, -f / b)),
    # np.power takes short cuts that depend on an array's length, and so would a sweep's last bit.
    "^": Operation(np.float_power, "logarithm.power({0}, {1})", _power_slopes),
    "negative": Operation(np.negative, "-{0}", lambda f, a: (-ONE,)),
    "<": _test(np.less, "{0} < {1}"),
    "<=": _test(np.less_equal, "{0} <= {1}"),
    ">": _test(np.greater, "{0} > {1}"),
    ">=": _test(np.greater_equal, "{0} >= {1}"),
    "==": _test(np.equal, "{0} == {1}"),
    "!=": _test(np.not_equal, "{0} != {1}"),
    "and": _test(np.logical_and, "({0} != 0) & ({1} != 0)"),
    "or": _test(np.logical_or, "({0} != 0) | ({1} != 0)"),
    "not": _test(np.logical_not, "{0} == 0"),
}

FUNCTIONS = {
    "where": Operation(lambda c, a, b: np.where(c != 0, a, b), "select({0} != 0, {1}, {2})"),
    "min": Operation(np.minimum, "select(({0} < {1}) | ({0} != {0}), {0}, {1})"),
    "max": Operation(np.maximum, "select(({0} > {1}) | ({0} != {0}), {0}, {1})"),
    "abs": Operation(
        np.abs, "abs({0})", lambda f, a: (apply("where", apply("<", a, ZERO), -1, 1),)
    ),
    "exp": _library("exponential", "exp", lambda f, a: f),
    "log": _library("logarithm", "log", lambda f, a: ONE / a),
    "log10": _library("logarithm", "log10", lambda f, a: ONE / (a * np.log(10))),
    "sqrt": _library("math", "sqrt", lambda f, a: ONE / (f * 2)),
    "sin": _library("trigonometry", "sin", lambda f, a: apply("cos", a)),
    "cos": _library("trigonometry", "cos", lambda f, a: -apply("sin", a)),
    "tan": _library("trigonometry", "tan", lambda f, a: ONE + f * f),
    "asin": _library("trigonometry", "asin", lambda f, a: ONE / _cosine_of_arcsine(a)),
    "acos": _library("trigonometry", "acos", lambda f, a: -ONE / _cosine_of_arcsine(a)),
    "atan": _library("trigonometry", "atan", lambda f, a: ONE / (ONE + a * a)),
    "sinh": _library("exponential", "sinh", lambda f, a: apply("cosh", a)),
    "cosh": _library("exponential", "cosh", lambda f, a: apply("sinh", a)),
    "tanh": _library("exponential", "tanh", lambda f, a: ONE - f * f),
    "logistic": Operation(
        lambda a: 1 / (1 + np.exp(np.negative(a))),
        "1 / (1 + exponential.exp(-{0}))",
        lambda f, a: (f * apply("logistic", -a),),
    ),
    "floor": Operation(np.floor, "round_down({0})"),
    "ceil": Operation(np.ceil, "round_up({0})"),
    "round": Operation(np.rint, "round_even({0})"),
}

# Of the standard normal distribution. A spec calls them with a mean and an sd.
BELL_PEAK = 1 / math.sqrt(2 * math.pi)
NORMAL = {
    "normal_density": Operation(
        lambda z: BELL_PEAK * np.exp(-0.5 * z * z),
        f"{BELL_PEAK!r} * exponential.exp(-0.5 * {{0}} * {{0}})",
        lambda f, z: (-(f * z),),
    ),
    "normal_cdf": Operation(
        _normal_cdf,
        f"0.5 * math.erfc({-math.sqrt(0.5)!r} * {{0}})",
        lambda f, z: (apply("normal_density", z),),
    ),
}

OPERATIONS = SIGNS | FUNCTIONS | NORMAL
# Comparisons and roundings. The other three without slopes pass one of their operands on.
STEPWISE = {name for name, it in OPERATIONS.items() if not it.slopes} - {"where", "min", "max"}

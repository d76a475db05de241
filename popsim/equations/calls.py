"""What a call such as `saturation(N, k)` or `lag(U, 1)` means, as a tree."""

import functools

from popsim.equations.functions import FUNCTIONS
from popsim.equations.operator import Call, Operator
from popsim.equations.tree import Node, apply
from popsim.errors import InputError

ARITHMETIC = dict.fromkeys(FUNCTIONS, ("x",)) | {
    "where": ("condition", "if_true", "if_false"),
    "min": ("a", "b"),
    "max": ("a", "b"),
    "mod": ("a", "b"),
    "saturation": ("n", "k"),
    "hypot": ("a", "b"),
    "normal_density": ("z", "mean", "sd"),
    "normal_cdf": ("z", "mean", "sd"),
}


def usages() -> dict[str, tuple[str, ...]]:
    """Every function that can be called, with the names of its arguments."""
    named = Operator.named.items()
    return ARITHMETIC | {name: kind.usage[name] for name, kind in named if name.isidentifier()}


def build(call: Call) -> Node:
    function, arguments = call.function, call.arguments
    if not function.isidentifier():  # a sign, such as @
        return Operator.named[function].parse(call)
    usage = usages()[function]
    if function in ("min", "max") and len(arguments) > 1:
        return functools.reduce(lambda a, b: apply(function, a, b), arguments)
    optional = Operator.named[function].optional if function in Operator.named else 0
    if not len(usage) - optional <= len(arguments) <= len(usage):
        raise InputError(
            f"gives {function} {len(arguments)} argument(s). Write {function}({', '.join(usage)})."
        )
    if function in call.scope.distributions:
        return Node("distribution", tuple(arguments), function)
    if function in Operator.named:
        return Operator.named[function].parse(call)
    match function, arguments:
        case "mod", [a, b]:
            return a - b * apply("floor", a / b)
        case "saturation", [n, k]:
            return apply("where", apply("==", k, 0), 1, n / (k + n))
        case "hypot", [a, b]:
            return apply("sqrt", a * a + b * b)
        case "normal_density", [z, mean, sd]:
            return apply(function, (z - mean) / sd) / sd
        case "normal_cdf", [z, mean, sd]:
            return apply(function, (z - mean) / sd)
    return apply(function, *arguments)

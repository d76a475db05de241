"""What a call such as `saturation(N, k)` or `lag(U, 1)` means, as a tree."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

from popsim.equations.functions import FUNCTIONS
from popsim.equations.tree import Draw, Node, apply, labels, rewrite
from popsim.errors import InputError

if TYPE_CHECKING:
    from popsim.equations.parse import Scope

LONGEST_DELAY = 1000
USAGE = {
    "where": ("condition", "if_true", "if_false"),
    "min": ("a", "b"),
    "max": ("a", "b"),
    "mod": ("a", "b"),
    "saturation": ("n", "k"),
    "disperse": ("density", "kernel"),
    "lag": ("variable", "steps"),
    "normal": ("mean", "sd"),
    "lognormal": ("meanlog", "sdlog"),
    "poisson": ("mean",),
    "binomial": ("n", "p"),
    "shared": ("draw",),
}
NAMES = tuple(dict.fromkeys([*FUNCTIONS, *USAGE]))
DRAWS = ("normal", "lognormal", "poisson", "binomial")


def build(function: str, arguments: list[Node], scope: Scope, place: str) -> Node:
    if function in ("min", "max") and len(arguments) > 1:
        return functools.reduce(lambda a, b: apply(function, a, b), arguments)
    usage = USAGE.get(function, ("x",))
    if len(arguments) != len(usage):
        raise InputError(
            f"gives {function} {len(arguments)} argument(s). Write {function}({', '.join(usage)})."
        )
    if function in DRAWS:
        if not scope.chance:
            raise InputError(f"cannot be random. Remove {function}.")
        return _draw(function, arguments, place)
    match function, arguments:
        case "mod", [a, b]:
            return a - b * apply("floor", a / b)
        case "saturation", [n, k]:
            return apply("where", apply("==", k, 0), 1, n / (k + n))
        case "disperse", [density, kernel]:
            return _disperse(density, kernel, scope)
        case "lag", [variable, steps]:
            return _lag(variable, steps, scope)
        case "shared", [inner]:
            return _shared(inner)
    return apply(function, *arguments)


def _disperse(density: Node, kernel: Node, scope: Scope) -> Node:
    if scope.kernels is None:
        raise InputError("cannot disperse: only a model's equations can. Move it there.")
    if kernel.kind != "kernel":
        raise InputError("needs the name of a kernel. Declare one under `dispersal`.")
    return Node("disperse", (density,), kernel.label)


def _lag(variable: Node, steps: Node, scope: Scope) -> Node:
    if scope.delayed is None:
        raise InputError("cannot use lag: only the equations of a map (`next`) have delays.")
    if variable.kind != "name" or variable.label not in scope.delayed:
        raise InputError(f"can only lag a state variable. Write one of {', '.join(scope.delayed)}.")
    if steps.kind != "number" or steps.label not in range(LONGEST_DELAY + 1):
        raise InputError(f"needs a delay written as a whole number from 0 to {LONGEST_DELAY}.")
    return Node("lag", (), (variable.label, int(steps.label))) if steps.label else variable


def _draw(function: str, arguments: list[Node], place: str) -> Node:
    if function in ("poisson", "binomial"):
        return Node("draw", tuple(arguments), Draw(function, place, shared=False))
    mean, sd = arguments
    value = mean + sd * Node("draw", (), Draw("standard_normal", place, shared=False))
    return apply("exp", value) if function == "lognormal" else value


def _shared(inner: Node) -> Node:
    def share(node: Node) -> Node:
        if node.kind != "draw":
            return node
        return Node("draw", node.operands, node.label._replace(shared=True))

    if not labels([inner], "draw"):
        raise InputError("has no draw inside shared. Write, say, shared(normal(0, 1)).")
    return rewrite([inner], share)[0]

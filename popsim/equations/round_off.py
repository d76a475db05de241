"""Bounds on the round-off in an expression, by running error analysis."""

from functools import lru_cache

from popsim.equations.functions import OPERATIONS
from popsim.equations.tree import ZERO, Node, apply, walk

UNDERFLOW = 1e-270  # added to the error of exp, to mark a 0 that is really a tiny number


@lru_cache(maxsize=32)
def error_bounds(equations: tuple[Node, ...], leaves: tuple[Node, ...]) -> tuple[Node, ...]:
    """In units of the last place: each operation adds its own error to what it passes on."""
    errors = {leaf: apply("abs", leaf) for leaf in leaves}
    for node in walk(equations):
        inherited = [errors.get(operand, ZERO) for operand in node.operands]
        if node in errors or all(error is ZERO for error in inherited):
            continue
        if node.kind == "where":
            errors[node] = apply("where", node.operands[0], *inherited[1:])
        elif node.kind in ("min", "max"):
            errors[node] = apply("where", apply("==", node, node.operands[0]), *inherited)
        elif node.kind == "operator":  # on classes: a sum of products, with positive weights
            sizes = [apply("abs", operand) for operand in node.operands]
            errors[node] = apply("abs", node) + node.label.derivative(sizes, inherited)
        elif node.kind != "entry" and (slopes := OPERATIONS[node.kind].slopes):
            errors[node] = node + UNDERFLOW if node.kind == "exp" else apply("abs", node)
            for slope, error in zip(slopes(node, *node.operands), inherited, strict=True):
                if error is not ZERO:
                    errors[node] += apply("where", error, apply("abs", slope) * error, 0)
    return tuple(errors.get(equation, ZERO) for equation in equations)


def terms_of(root: Node) -> list[Node]:
    """What is added and subtracted, at the top of an expression."""
    summed = ("+", "-", "negative")
    return [n for n in walk([root], stop=lambda n: n.kind not in summed) if n.kind not in summed]

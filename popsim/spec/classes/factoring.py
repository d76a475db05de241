"""Keep what changes out of matrices, so that they are built once and not for each cell and step.

(a * M * from(b)) @ N is a * (M @ (b * N)), and (A + B) @ N is A @ N + B @ N.
"""

from collections.abc import Callable, Sequence

from popsim.equations.tree import Node, apply, rewrite
from popsim.operators.product import Product
from popsim.operators.total import Total
from popsim.space.classes import Over
from popsim.spec.classes.fitting import Fitting

MOST_SPLITS = 100  # in one product: each is a further call, and nested sums could double them


def factored(
    roots: Sequence[Node], fitting: Fitting, is_fixed: Callable[[Node], bool]
) -> list[Node]:
    """`is_fixed` tells what is the same at every step and in every cell."""
    over, splits = fitting.over, 0

    def times(matrix: Node, density: Node) -> Node:
        nonlocal splits
        (classes, origin), summed = over(matrix), over(density).classes
        assert summed is not None
        if not origin:
            return matrix * Total(summed)(density)
        if not classes:
            return Total(summed)(fitting.in_own_class(matrix) * density)
        splits += 1
        if isinstance(matrix.label, Product):
            return times(matrix.operands[0], times(matrix.operands[1], density))
        split = None if is_fixed(matrix) or splits > MOST_SPLITS else taken_apart(matrix, density)
        return split or Product(summed, over=Over(classes))(matrix, density)

    def taken_apart(matrix: Node, density: Node) -> Node | None:
        kind, operands = matrix.kind, matrix.operands
        if kind in ("+", "-", "negative"):
            return apply(kind, *(times(operand, density) for operand in operands))
        if kind == "where" and not over(operands[0]).origin:
            return apply(kind, operands[0], *(times(o, density) for o in operands[1:]))
        orders = {"*": (operands, operands[::-1]), "/": (operands,)}
        for rest, factor in orders.get(kind, ()):
            if not over(factor).origin:
                return apply(kind, times(rest, density), factor)
            if not over(factor).classes:
                return times(rest, apply(kind, density, fitting.in_own_class(factor)))
        return None

    def factor(node: Node) -> Node:
        nonlocal splits
        splits = 0
        is_applied = isinstance(node.label, Product) and not node.label.over.origin
        return times(*node.operands) if is_applied else node

    return rewrite(roots, factor)

"""Which classes each part of an expression is over, and whether the parts fit together."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from popsim.equations.parse import COMPARISONS
from popsim.equations.tree import Node, labels, number, rewrite, walk
from popsim.errors import InputError
from popsim.operators.draws import Draw, draws_in
from popsim.operators.entries import Entries
from popsim.operators.on_classes import OnClasses
from popsim.operators.origin import Origin
from popsim.operators.product import Product
from popsim.operators.total import Total
from popsim.operators.transition import Transition
from popsim.space.classes import NO_CLASSES, ClassSet, Over


class Fitting:
    """`overs` has the names with classes. A formula is added once it has been fitted."""

    def __init__(self, sets: Mapping[str, ClassSet], overs: Mapping[str, Over]) -> None:
        self.sets, self.overs = sets, dict(overs)
        self.drawn_by_class: dict[str, str] = {}  # by a draw's place, the set that it was given
        self.seen: dict[Node, Over] = {}

    def over(self, tree: Node) -> Over:
        """Of a fitted tree."""
        for node in walk([tree], stop=self.seen.__contains__) if self.sets else ():
            if node.kind == "name":
                self.seen[node] = self.overs.get(node.label, NO_CLASSES)
            elif isinstance(node.label, OnClasses | Draw):
                self.seen[node] = node.label.over
            elif node not in self.seen:
                self.seen[node] = _joined([self.seen[operand] for operand in node.operands])
        return self.seen.get(tree, NO_CLASSES)

    def fitted(self, tree: Node, wanted: Over | None = None) -> Node:
        """Raises InputError if it is over any classes but those `wanted`, or does not hold up."""
        if not self.sets:
            return tree
        [tree] = rewrite([tree], self._fit)
        _refuse_class_names([tree])
        tree = self._sums_by_class(tree) if wanted and not wanted.origin else tree
        over = self.over(tree)
        if wanted is not None and any(a and a != b for a, b in zip(over, wanted, strict=True)):
            advice = "Apply the matrix with @." if over.origin else "Use sum(...), or pick a class."
            advice = "Use from(...) and @." if wanted and not over.origin else advice
            raise InputError(f"gives {over}, where {wanted} belongs. {advice}")
        return tree

    def filled(self, tree: Node, over: Over) -> Node:
        """With a value for each of these classes, though it be the same."""
        return tree if self.over(tree) == over else tree + Entries(over=over)()

    def in_own_class(self, tree: Node) -> Node:
        """The reverse of `from`."""
        if isinstance(tree.label, Origin):
            return tree.operands[0]
        return Origin(over=Over(self.over(tree).origin))(tree)

    def with_draws_by_class(self, roots: Sequence[Node], overs: Sequence[Over]) -> list[Node]:
        """A draw that only ever acts within one set of classes is made anew for each of them."""
        within: dict[Node, set[Over]] = defaultdict(set)
        for root, over in zip(roots, overs, strict=True):
            within[root].add(over)
        widened = {}
        for node in reversed(walk(roots)):
            own = self.over(node)
            for operand in node.operands:
                is_entry = isinstance(node.label, Entries) or self._moves_one_class(node, operand)
                within[operand] |= {NO_CLASSES} if is_entry else {own} if own else within[node]
            if isinstance(draw := node.label, Draw) and not own and not draw.shared:
                (over, *others) = within[node]
                if over.classes and over.is_vector and not others:
                    widened[draw] = replace(draw, over=over)
                    self.drawn_by_class[draw.place] = over.classes.name
        return rewrite(roots, lambda n: widened[n.label](*n.operands) if n.label in widened else n)

    def _moves_one_class(self, node: Node, operand: Node) -> bool:
        """As in `(stage == seed) * move(...)`, where the draws for the others would be wasted."""
        tests = {"*": node.operands, "where": node.operands[:1] * (operand in node.operands[1:2])}
        return any(draw.spatial for draw in draws_in([operand])) and any(
            test.kind == "=="
            and {part.kind for part in test.operands} == {"name", "number"}
            and not self.sets.keys().isdisjoint(labels([test]))
            for test in tests.get(node.kind, ())
        )

    def _fit(self, node: Node) -> Node:
        if node.kind in COMPARISONS:
            left, right = node.operands
            node = Node(node.kind, (self._position(left, right), self._position(right, left)))
        _refuse_class_names(node.operands)
        if isinstance(node.label, OnClasses | Transition) or node.is_spatial:
            kept = isinstance(node.label, Product | Transition)  # whose first operand is a matrix
            node = node.label(
                *node.operands[:kept], *map(self._sums_by_class, node.operands[kept:])
            )
        overs, label = [self.over(operand) for operand in node.operands], node.label
        if isinstance(label, OnClasses | Transition):
            is_fitted = isinstance(label, Entries) and not any(overs)
            return (
                node if is_fitted else label.fitted([*self.sets.values()], *overs)(*node.operands)
            )
        over = _joined(overs)
        if node.is_spatial and over.origin:
            raise InputError(f"moves {over} in space. Apply it with @ first.")
        if node.kind == "name" and "." in node.label:
            name, _, column = node.label.partition(".")
            if flaw := self.sets[name].flaws.get(column):
                raise InputError(f"cannot use {node.label}. {flaw}")
        return replace(label, over=over)(*node.operands) if isinstance(label, Draw) else node

    def _sums_by_class(self, tree: Node) -> Node:
        """Column sums are values for each class, unless they stand in what is a matrix anyway."""
        if not self.over(tree).origin:
            return tree

        def is_whole(node: Node) -> bool:
            is_arithmetic = node.operands and not isinstance(node.label, OnClasses)
            return not (is_arithmetic and self.over(node).origin)

        new: dict[Node, Node] = {}
        for node in walk([tree], stop=is_whole):
            if not is_whole(node):
                new[node] = self._fit(
                    Node(node.kind, tuple(new[o] for o in node.operands), node.label)
                )
            elif not self.over(node).origin:
                new[node] = node
            elif isinstance(node.label, Total):
                new[node] = self.in_own_class(node)
            else:
                return tree
        return new[tree]

    def _position(self, node: Node, other: Node) -> Node:
        """Of a class that is compared with its set, as in `stage == adult`."""
        if isinstance(other.label, Origin):
            [other] = other.operands
        if node.kind == "class" and other.kind == "name" and other.label in self.sets:
            return number(self.sets[other.label].position(node.label))
        return node


def _refuse_class_names(nodes: Sequence[Node]) -> None:
    for name in (node.label for node in nodes if node.kind == "class"):
        raise InputError(
            f"uses the class {name} as a number. Pick it from a variable, as in N[{name}], or "
            f"compare its set with it, as in stage == {name}."
        )


def _joined(overs: Sequence[Over]) -> Over:
    sets = [list(dict.fromkeys(filter(None, axis))) for axis in zip(*overs, strict=True)]
    for found in sets:
        if len(found) > 1:
            raise InputError(
                f"combines values for each {found[0].name} with values for each {found[1].name}. "
                "Take the sum of one, or link them by a matrix."
            )
    return Over(*(found[0] if found else None for found in sets))

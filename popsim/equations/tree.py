"""Expressions as trees, in which equal subtrees are one object.

Sharing makes comparing and hashing cheap, and a named intermediate is computed once however often
it is used. Besides the operations in `functions.OPERATIONS`, a node is one of:

    number      label: its value
    name        label: the name
    operator    label: an `operator.Operator`
    entry       label: an operator that looks its operand up in a column of numbers
    class       label: its name, until `spec.classes.fitting` has found its position
    distribution    label: the name of a draw. In a fit, where nothing is drawn
"""

from __future__ import annotations

import functools
import threading
import weakref
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple


class Derived(NamedTuple):
    """The label of a name whose value is `function(experiment, *arguments)`."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]


class Node:
    __slots__ = ("__weakref__", "kind", "label", "operands")
    _made: ClassVar[weakref.WeakValueDictionary[Any, Node]] = weakref.WeakValueDictionary()
    _making: ClassVar[threading.RLock] = threading.RLock()

    kind: str
    operands: tuple[Node, ...]
    label: Any

    def __new__(cls, kind: str, operands: tuple[Node, ...] = (), label: Any = None) -> Node:
        key = (kind, operands, label)
        with cls._making:
            node = cls._made.get(key)
            if node is None:
                node = super().__new__(cls)
                node.kind, node.operands, node.label = key
                cls._made[key] = node
        return node

    def __reduce__(self) -> tuple[Any, ...]:
        # Flat, since a long chain of intermediates is deeper than pickle can recurse.
        order = {node: index for index, node in enumerate(walk([self]))}
        return _rebuild, ([(n.kind, [order[o] for o in n.operands], n.label) for n in order],)

    @property
    def is_spatial(self) -> bool:
        return self.kind == "operator" and self.label.spatial

    @property
    def reading(self) -> tuple[Any, Any]:
        """The name that this is the value of, or None; and how long ago: in steps, or as a tree."""
        if self.kind == "operator" and self.label.delay:
            variable, *time = self.operands
            return variable.label, time[0] if time else self.label.delay
        return self.label if self.kind == "name" else None, 0

    @property
    def key(self) -> Any:
        """What its value is given under: a name, or a variable and a delay."""
        return self.label if self.kind == "name" else self.reading

    def __repr__(self) -> str:
        return f"<{self.kind} {'' if self.label is None else self.label}>"

    def __add__(self, other: Node | float) -> Node:
        return apply("+", self, other)

    def __sub__(self, other: Node | float) -> Node:
        return apply("-", self, other)

    def __mul__(self, other: Node | float) -> Node:
        return apply("*", self, other)

    def __truediv__(self, other: Node | float) -> Node:
        return apply("/", self, other)

    def __neg__(self) -> Node:
        return apply("negative", self)


def _rebuild(rows: list[tuple[str, list[int], Any]]) -> Node:
    nodes: list[Node] = []
    for kind, operands, label in rows:
        nodes.append(Node(kind, tuple(nodes[index] for index in operands), label))
    return nodes[-1]


def number(value: float) -> Node:
    return Node("number", (), float(value) + 0.0)  # + 0.0: -0.0 and 0.0 would share a node


def name(label: Any) -> Node:
    return Node("name", (), label)


def derived(function: Callable[..., Any], *arguments: Any) -> Node:
    """A number or a field that is worked out from the experiment, once before its first step."""
    return name(Derived(function, arguments))


def apply(kind: str, *operands: Node | float) -> Node:
    return Node(kind, tuple(o if isinstance(o, Node) else number(o) for o in operands))


ZERO, ONE = number(0), number(1)


def walk(roots: Iterable[Node], stop: Callable[[Node], bool] | None = None) -> list[Node]:
    """Each node once, operands first. Nothing below a node for which `stop` holds is visited."""
    order: dict[Node, None] = {}
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, opened = pending.pop()
        if node in order:
            continue
        if opened or not node.operands or (stop and stop(node)):
            order[node] = None
        else:
            pending.append((node, True))
            pending.extend((operand, False) for operand in reversed(node.operands))
    return list(order)


def rewrite(roots: Iterable[Node], change: Callable[[Node], Node]) -> list[Node]:
    """Apply `change` to every node, from the leaves up."""
    roots = list(roots)
    changed: dict[Node, Node] = {}
    for node in walk(roots):
        operands = tuple(changed[operand] for operand in node.operands)
        changed[node] = change(Node(node.kind, operands, node.label))
    return [changed[root] for root in roots]


def substitute(root: Node, formulas: Mapping[Any, Node]) -> Node:
    """Put each formula in the place of its name."""
    return rewrite([root], lambda n: formulas.get(n.label, n) if n.kind == "name" else n)[0]


def replace_nodes(roots: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    """Put each replacement in the place of its node. Of nested ones, the outermost counts."""
    new: dict[Node, Node] = {}
    for node in walk(roots, stop=replacements.__contains__):
        if node in replacements:
            new[node] = replacements[node]
        else:
            new[node] = Node(node.kind, tuple(new[o] for o in node.operands), node.label)
    return [new[root] for root in roots]


def without_space(root: Node) -> Node:
    """The local equation, in which dispersal is the identity."""
    return rewrite([root], lambda n: n.label.local(*n.operands) if n.is_spatial else n)[0]


def without_delay(root: Node) -> Node:
    """The equation if the past was like the present."""
    return rewrite([root], lambda node: node.operands[0] if node.reading[1] else node)[0]


def labels(roots: Iterable[Node]) -> list[Any]:
    """The distinct names in the trees, in the order in which they are met."""
    return [node.label for node in nodes_of(tuple(roots), "name")]


def uses_any(root: Node, names: Container[Any]) -> bool:
    """Whether any of these names is in the tree."""
    return any(label in names for label in labels([root]))


def derived_values(experiment: Any, roots: Iterable[Node]) -> dict[Any, Any]:
    """The value of each `derived` name in the trees."""
    derivations = [label for label in labels(roots) if isinstance(label, Derived)]
    return {label: label.function(experiment, *label.arguments) for label in derivations}


def spatial_in(roots: Iterable[Node]) -> list[Node]:
    """The nodes that read other cells."""
    return [node for node in nodes_of(tuple(roots), "operator") if node.label.spatial]


def delayed_in(roots: Iterable[Node]) -> list[Node]:
    """The nodes that read a variable's past."""
    return [node for node in nodes_of(tuple(roots), "operator") if node.label.delay]


@functools.lru_cache(maxsize=1024)
def nodes_of(roots: tuple[Node, ...], kind: str) -> tuple[Node, ...]:
    return tuple(node for node in walk(roots) if node.kind == kind)

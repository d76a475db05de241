"""`diffuse(density, D)`: div(D grad density), by finite volumes.

What crosses a face is D there times the difference across it, so nothing is made or lost. The
factors of D that depend on the state are averaged across the face, which lets a front move into
empty space. The others take their harmonic mean, which is exact where two habitats meet and makes
a cell with D = 0 a barrier. At an exit the density is 0 at the face itself, half a cell away.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from popsim.equations.operator import Call, Limit, Moment
from popsim.equations.tree import ONE, ZERO, Node, apply, labels, number, uses_any
from popsim.operators import faces
from popsim.operators.faces import Face, Transport, beyond, is_exit, is_open

if TYPE_CHECKING:
    from popsim.spec.experiment import Experiment


@dataclass(frozen=True)
class Diffuse(Transport):
    """Its operands are the density, the factor of D that is given, and the one that is not."""

    usage = {"diffuse": ("density", "D")}
    in_coefficient: bool = False  # whether it is a derivative in the last operand

    @classmethod
    def parse(cls, call: Call) -> Node:
        cls.check_place(call)
        density, coefficient = call.arguments
        given, responsive = list[Node](), list[Node]()
        for factor in _factors(coefficient):
            reads_state = uses_any(factor, call.scope.of_state)
            (responsive if reads_state else given).append(factor)
        return cls()(density, _product(given), _product(responsive))

    def limits(self, experiment: Experiment, variable: str, *operands: Node) -> Iterator[Limit]:
        """One species may move up another's gradient, but never up its own."""
        density, given, responsive = operands
        if responsive is ONE and variable in labels([density]):
            yield Limit(given, "must diffuse with a D that is", min=0)

    def derivative(self, operands: Sequence[Node], changes: Sequence[Node]) -> Node:
        density, given, responsive = operands
        terms = [self(changes[0], given, responsive)] * (changes[0] is not ZERO)
        terms += [Diffuse(True)(density, given, changes[2])] * (changes[2] is not ZERO)
        return functools.reduce(Node.__add__, terms or [ZERO])

    def on_grid(self, experiment: Experiment, *operands: Node) -> Node:
        density, given, responsive = operands
        pairs = [faces.faces_along(experiment, axis) for axis in experiment.grid.axes]
        per_area = faces.per_dx() * faces.per_dx()

        def around(term: Any) -> Node:
            """Opposite faces first, so that round-off keeps a field symmetric."""
            return functools.reduce(Node.__add__, (term(up) + term(down) for up, down in pairs))

        exits = around(is_exit) * 2
        if all(faces.is_everywhere_alike(experiment, factor) for factor in (given, responsive)):
            inside = experiment.in_habitat(ONE)
            own = faces.hoisted(experiment, around(lambda f: beyond(experiment, f, inside)) + exits)
            arriving = around(lambda face: beyond(experiment, face, density))
            return _product([given, responsive, per_area]) * (arriving - own * density)

        def crossing(face: Face) -> Node:
            conductance = _on_face(experiment, face, given, _harmonic) * is_open(face) * per_area
            factors = [faces.hoisted(experiment, conductance)]
            factors.append(_on_face(experiment, face, responsive, _arithmetic))
            return _product(factors) * (beyond(experiment, face, density) - density)

        leak = faces.hoisted(experiment, exits * per_area * experiment.in_habitat(given))
        return around(crossing) - _product([leak, responsive, density])

    def moment(self, experiment: Experiment) -> Moment:
        """In continuous space, of diffusion itself. On a lattice, of its jumps between sites."""
        dx = experiment.grid.dx
        if experiment.grid.lattice:
            return Moment(lambda s: (2 / dx * np.sinh(s * dx / 2)) ** 2, math.inf, dx)
        return Moment(lambda s: s * s, math.inf, dx)

    def scaled(self, factor: Any, *operands: Any) -> Any:
        return factor * math.prod(operands) * (not self.in_coefficient)


def _factors(tree: Node) -> list[Node]:
    if tree.kind == "*":
        return [factor for operand in tree.operands for factor in _factors(operand)]
    if tree.kind == "/":
        return [*_factors(tree.operands[0]), ONE / tree.operands[1]]
    return [tree]


def _product(factors: list[Node]) -> Node:
    return functools.reduce(Node.__mul__, [f for f in factors if f is not ONE] or [ONE])


def _on_face(experiment: Experiment, face: Face, value: Node, mean: Any) -> Node:
    if faces.is_everywhere_alike(experiment, value):
        return value
    value = experiment.in_habitat(value)
    return mean(value, beyond(experiment, face, value))


def _arithmetic(a: Node, b: Node) -> Node:
    return (a + b) * 0.5


def _harmonic(a: Node, b: Node) -> Node:
    return apply("where", apply("<=", a * b, 0), 0, number(2) * (a * b) / (a + b))

"""`advect(density, vx, vy)`: -div(v density), by finite volumes, one axis at a time.

What crosses a face is the velocity there times the density on its upwind side, reconstructed to
third order. Koren's limiter keeps that between the neighbouring values, so a sharp edge neither
overshoots nor goes negative. The limit is widened by the curvature where that is smooth, after
Suresh and Huynh, lest it flatten a peak. What reaches an exit leaves, and nothing comes in there.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from popsim.equations.evaluate import evaluate
from popsim.equations.operator import Call, Limit, Moment, Operator
from popsim.equations.tree import ZERO, Node, apply, name
from popsim.errors import InputError
from popsim.operators import faces
from popsim.operators.faces import Face, Transport, beyond, is_exit, is_open

if TYPE_CHECKING:
    from popsim.spec.experiment import Experiment

EVENNESS = 2  # a bend is smooth if it is this many times its changes to either side


@dataclass(frozen=True)
class Advect(Transport):
    """Its operands are the density and the velocity. In a derivative in the velocity, a third is
    the velocity itself, which says where upwind is."""

    usage = {"advect": ("density", "vx", "vy")}
    optional = 1
    drifts: str
    limited: bool = True

    @classmethod
    def parse(cls, call: Call) -> Node:
        cls.check_place(call)
        density, *velocities = call.arguments
        terms = (cls(axis)(density, v) for axis, v in zip("xy", velocities, strict=False))
        return functools.reduce(Node.__add__, terms)

    def limits(self, experiment: Experiment, variable: str, *operands: Node) -> Iterator[Limit]:
        if experiment.grid.shape and self.drifts not in experiment.grid.axes:
            raise InputError("advects along y, but this space is a line. Give advect one velocity.")
        yield Limit(operands[1], "must advect with a velocity that is")

    def smooth(self) -> Operator:
        """The limiter leaves a smooth field alone, and has no derivative at an even one."""
        return replace(self, limited=False)

    def derivative(self, operands: Sequence[Node], changes: Sequence[Node]) -> Node:
        (density, velocity), linear = operands, self.smooth()
        terms = [linear(changes[0], velocity)] * (changes[0] is not ZERO)
        terms += [linear(density, changes[1], velocity)] * (changes[1] is not ZERO)
        return functools.reduce(Node.__add__, terms)

    def on_grid(self, experiment: Experiment, *operands: Node) -> Node:
        density, velocity, wind = *operands[:2], operands[-1]
        up, down = faces.faces_along(experiment, self.drifts)
        rises = {f: is_open(f) * (beyond(experiment, f, density) - density) for f in (up, down)}
        bend = rises[up] + rises[down]
        beside = [beyond(experiment, face, bend) for face in (up, down)]
        unevenness = apply("abs", beside[0] - bend) + apply("abs", beside[1] - bend)
        smooth_bend = apply("max", apply("abs", bend) - unevenness * EVENNESS, 0)

        def leaving(face: Face, behind: Face, sign: int) -> Node:
            outward, blowing = (_on_face(experiment, face, v) * sign for v in (velocity, wind))
            speed = apply("where", apply("<=", blowing, 0), 0, outward * faces.per_dx())
            rise_behind = is_exit(behind) * 2 * density - rises[behind]
            slack = _least_size(smooth_bend, density, beyond(experiment, face, density))
            change = _change(rise_behind, rises[face], slack if self.limited else None)
            return faces.hoisted(experiment, speed) * (density + change)

        upwards, downwards = leaving(up, down, 1), leaving(down, up, -1)
        arriving = is_open(down) * beyond(experiment, down, upwards)
        arriving += is_open(up) * beyond(experiment, up, downwards)
        return arriving - (upwards + downwards)

    def moment(self, experiment: Experiment) -> Moment:
        """For each unit of velocity: towards higher x, and towards lower."""
        dx = experiment.grid.dx

        def on_lattice(s: float) -> float:
            behind, ahead = np.exp(s * dx), np.exp(-s * dx)
            slack = max((behind + ahead - 2) * (1 - EVENNESS * abs(behind - ahead)), 0)
            values = dict(enumerate([1 - behind, ahead - 1, slack]))
            return (behind - 1) / dx * (1 + evaluate(_change(name(0), name(1), name(2)), values))

        def at(s: float) -> np.ndarray:
            pair = (on_lattice(s), -on_lattice(-s)) if experiment.grid.lattice else (s, s)
            return np.array(pair) * (self.drifts == "x")

        # Where an edge falls by more than e from site to site, the limiter decides its shape.
        return Moment(at, math.inf, dx, lambda s: not experiment.grid.lattice or s * dx <= 1)

    def scaled(self, factor: Any, *operands: Any) -> Any:
        return np.where(operands[-1] > 0, *np.broadcast_to(factor, 2)) * operands[0] * operands[1]


def _on_face(experiment: Experiment, face: Face, velocity: Node) -> Node:
    if faces.is_everywhere_alike(experiment, velocity):
        return velocity * faces.hoisted(experiment, is_open(face) + is_exit(face))
    velocity = experiment.in_habitat(velocity)
    mean = (velocity + beyond(experiment, face, velocity)) * 0.5
    return is_open(face) * mean + is_exit(face) * velocity


def _change(behind: Node, ahead: Node, slack: Node | None) -> Node:
    """From a cell's mean to its downwind face, given the rises into the cell and out of it."""
    change = (behind + ahead * 2) * (1 / 6)
    if slack is None:
        return change
    most = _minmod(behind, ahead)
    low, high = apply("min", most, 0) - slack, apply("max", most, 0) + slack
    return apply("min", apply("max", change, low), high)


def _minmod(a: Node, b: Node) -> Node:
    """The one that is nearer to 0; or 0, if their signs differ."""
    return apply("max", apply("min", a, b), apply("min", apply("max", a, b), 0))


def _least_size(size: Node, *values: Node) -> Node:
    return functools.reduce(lambda least, v: apply("min", least, apply("abs", v)), values, size)

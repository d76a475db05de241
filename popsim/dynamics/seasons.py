"""An environment that repeats in time, as a cycle of phases.

In discrete time each step is a phase. In continuous time the period is cut into pieces, which end
where the forcing jumps. Each piece is two phases, at its Gauss points, for the commutator-free
Magnus method of fourth order.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from popsim.dynamics.autonomy import NotAnalysableError
from popsim.equations.differentiate import tangents
from popsim.equations.evaluate import evaluate, evaluate_all
from popsim.equations.functions import OPERATIONS
from popsim.equations.intervals import JUMPS
from popsim.equations.tree import ONE, Node, labels, name, walk

T = name("t")
TURNS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "floor": 1, "ceil": 1, "round": 1}
LONGEST = 1000  # a period, in steps or in multiples of the forcing's quickest part
SAME = 1e-7  # of its range: how closely the forcing must repeat
PIECES, MOST_PIECES = 64, 4096  # at first: for each turn of the quickest part, and in all
SAMPLES = 2**16  # in a period, between which jumps are sought
GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6


@dataclass(frozen=True, eq=False)
class Seasons:
    times: np.ndarray  # of the phases
    period: float = 0  # 0: the environment never changes
    lengths: np.ndarray | None = None  # of the pieces, in continuous time

    @classmethod
    def in_pieces(cls, edges: np.ndarray) -> "Seasons":
        lengths = np.diff(edges)
        return cls((edges[:-1, None] + lengths[:, None] * GAUSS).ravel(), edges[-1], lengths)

    def halved(self) -> "Seasons":
        assert self.lengths is not None
        return self.in_pieces(np.r_[0, np.cumsum(self.lengths.repeat(2) / 2)[:-1], self.period])

    def steps(self, matrices: np.ndarray) -> np.ndarray:
        """From the Jacobian in each phase, the matrices that carry a state through them."""
        if self.lengths is None:
            return matrices
        from scipy.linalg import expm

        early, late = matrices[::2], matrices[1::2]
        more, less = GAUSS[::-1] - 0.25
        rates = np.stack([more * early + less * late, less * early + more * late], axis=1)
        return expm((rates * self.lengths[:, None, None, None]).reshape(matrices.shape))

    def monodromy(self, matrices: np.ndarray) -> tuple[np.ndarray, float]:
        """The matrix of a whole period, and the log of a factor that has been taken out of it."""
        product, scale = np.eye(matrices.shape[-1]), 0.0
        for step in self.steps(matrices):
            product = step @ product
            size = np.abs(product).max() or 1
            product, scale = product / size, scale + math.log(size) if size < math.inf else math.inf
        return product, scale


CONSTANT = Seasons(np.zeros(1))


def find_seasons(equations: Sequence[Node], values: Mapping[Any, Any], is_map: bool) -> Seasons:
    """`values` has all names but `t` and the state. Refuses a forcing that does not repeat."""
    if not (forcing := _forcing(equations, values)):
        return CONSTANT
    unit = 1.0 if is_map else min(_turns(forcing, values), default=math.nan)
    if not (multiple := _repeats_after(forcing, values, unit, is_map)):
        raise NotAnalysableError(
            "varies_in_time",
            f"The model changes with t, and does not repeat{' after whole steps' * is_map}, so "
            "there is no one rule to analyse. Give what changes a fixed value, or sweep it.",
        )
    period = multiple * unit
    if is_map:
        return Seasons(np.arange(period), period)
    even = np.linspace(0, period, min(PIECES * multiple, MOST_PIECES) + 1)
    return Seasons.in_pieces(np.union1d(even, _jumps(forcing, values, period)))


def is_oscillating(equations: Sequence[Node], values: Mapping[Any, Any]) -> bool:
    """Whether each part of the forcing repeats, if perhaps not together or after whole steps."""
    sums = ("+", "-", "*", "/", "negative")
    forcing = _forcing(equations, values)

    def repeats(part: Node) -> bool:
        unit = min(_turns([part], values), default=math.nan)
        if "t" not in labels([part]) or _repeats_after([part], values, unit, False):
            return True
        return part.kind in (*sums, "exp") and all(map(repeats, part.operands))

    return all(map(repeats, forcing))


def _forcing(equations: Sequence[Node], values: Mapping[Any, Any]) -> list[Node]:
    """The largest parts that depend on t and on nothing else that changes."""
    known, timed, found = set[Node](), {T}, dict[Node, None]()
    for node in walk(equations):
        is_given = (
            node.kind == "number" or node is T or (node.kind == "name" and node.label in values)
        )
        if is_given or (node.kind in OPERATIONS and known.issuperset(node.operands)):
            known.add(node)
            timed |= set() if timed.isdisjoint(node.operands) else {node}
        else:
            found |= dict.fromkeys(operand for operand in node.operands if operand in timed)
    return [*found, *(equation for equation in equations if equation in timed)]


def _turns(forcing: Sequence[Node], values: Mapping[Any, Any]) -> Iterator[float]:
    """The period of each wave and staircase whose argument rises evenly with t."""
    for node in walk(forcing):
        if node.kind in TURNS:
            [slope] = tangents(node.operands, {T: ONE})
            if "t" not in labels([slope]):
                rates = np.abs(np.ravel(evaluate(slope, values)))
                yield from (TURNS[node.kind] / rate for rate in set(rates[rates > 0].tolist()))


def _sampled(trees: Sequence[Node], values: Mapping[Any, Any], times: np.ndarray) -> np.ndarray:
    """(value, time). Each class of a tree has a row."""
    found = evaluate_all(trees, {**values, "t": times})
    return np.vstack([(part + 0 * times).reshape(-1, len(times)) for part in found])


def _repeats_after(
    forcing: Sequence[Node], values: Mapping[Any, Any], unit: float, is_map: bool
) -> int:
    """In so many units, or 0. It must still do so long after any run has ended."""
    if not unit > 0:
        return 0
    random = np.random.default_rng(0)
    near = np.arange(2.0 * LONGEST) if is_map else random.uniform(0, 2 * LONGEST, 2 * LONGEST)
    now = _sampled(forcing, values, near * unit)
    slack = SAME * np.ptp(now, axis=1, keepdims=True) + 1e-12 * np.abs(now)
    for multiple in range(1, LONGEST + 1):
        if all(
            (
                np.abs(_sampled(forcing, values, (near[:n] + later) * unit) - now[:, :n])
                <= slack[:, :n]
            ).all()
            for n, later in ((32, multiple), (len(near), multiple), (len(near), 1000 * multiple))
        ):
            return multiple
    return 0


def _jumps(forcing: Sequence[Node], values: Mapping[Any, Any], period: float) -> np.ndarray:
    """The times at which a comparison or a rounding switches, by bisection."""
    switches = [node for node in walk(forcing) if node.kind in JUMPS - {"where"}]
    if not switches:
        return np.zeros(0)
    times = np.linspace(0, period, SAMPLES + 1)
    changes = np.flatnonzero(np.diff(_sampled(switches, values, times), axis=1).any(axis=0))
    low, high = times[changes], times[changes + 1]
    for _ in range(40 if len(changes) else 0):
        middle = (low + high) / 2
        same = (_sampled(switches, values, middle) == _sampled(switches, values, low)).all(axis=0)
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high

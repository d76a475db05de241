"""From a continuous-time model to the trees that the integrator evaluates."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from popsim.engine.compiled.generate import ADDED, LENGTH
from popsim.engine.layouts import ClassAxes
from popsim.engine.lowering import Formulas, axes_of, floor_level, on_grid, tangent_name
from popsim.engine.stages import StepPlan, plan_step
from popsim.equations import tree
from popsim.equations.differentiate import tangents
from popsim.equations.tree import Node, apply, labels, name, rewrite, substitute
from popsim.models.model import Model
from popsim.spec.experiment import Experiment
from popsim.spec.quantities import TIME

T = name("t")
PHASE = "phase of the forcing"  # a name that no spec can write
BREAKING_POINTS = 4  # multiples of a delay at which the start's kink is felt
# Operations that switch, turn or peak where their operand is 0; and where their two are equal.
AT_ZERO = ("abs", "^", "exp", "tanh", "atan", "sinh", "cosh")
AT_EQUALITY = ("min", "max", "<", "<=", ">", ">=", "==", "!=")


@dataclass(frozen=True)
class FlowPlan:
    rates: StepPlan  # each variable's rate, times LENGTH
    lags: tuple[tuple[str, Node], ...]  # the variable and the delay behind each name ("lag", i)
    phase: StepPlan | None
    timed: bool  # whether the rates change with t


def lower_flow(experiment: Experiment, with_tangent: bool) -> tuple[FlowPlan, dict[Any, Any]]:
    """The plan, and the value of each name in it but `t`, the state and the lags."""
    model, quantities = experiment.model, experiment.quantities
    starts = {v: _history(experiment, v) for v in experiment.settings.history}
    histories = [
        (v, quantities.expand(s))
        for v, s in starts.items()
        if s and TIME in quantities.variation(s)
    ]
    changing, floored = tuple(quantities.changing.items()), experiment.settings.floor > 0
    equations, lags = _equations(model, changing, tuple(histories), floored, with_tangent)
    roots, values = on_grid(experiment, [*equations, experiment.in_habitat(name(0))])
    state: dict[Any, str] = {key: v for v in model.variables for key in (v, tangent_name(v))}
    state |= {("lag", index): state[variable] for index, (variable, _) in enumerate(lags)}
    single = quantities.values.keys() - experiment.overs.keys()
    uniform = frozenset(key for key in single if experiment.is_uniform(name(key)))
    axes = axes_of(experiment, values, state)
    return _plan(model, roots, lags, *axes, uniform, experiment.transports), values


def _history(experiment: Experiment, variable: str) -> Node | None:
    """A variable's, if it is an expression."""
    start, at = experiment.settings.history[variable], ("history", variable)
    return experiment.tree(start, at) if isinstance(start, str) else None


@functools.lru_cache(maxsize=64)
def _equations(
    model: Model, changing: Formulas, histories: Formulas, floored: bool, with_tangent: bool
) -> tuple[list[Node], tuple[tuple[str, Node], ...]]:
    """Each variable's rate, then any tangents of those; and the lags that they read."""
    rates = [substitute(equation, dict(changing)) for equation in model.equations.values()]
    rates = rewrite(rates, functools.partial(_with_history, dict(histories)))
    if floored:
        rates = [_floored(model, *pair) for pair in zip(model.variables, rates, strict=True)]
    if with_tangent:
        rates += tangents(rates, {name(v): name(tangent_name(v)) for v in model.variables})
    lags = tree.delayed_in(rates)
    names = {lag: name(("lag", index)) for index, lag in enumerate(lags)}
    rates = rewrite(rates, lambda node: names.get(node, node))
    return rates, tuple((lag.operands[0].label, lag.operands[1]) for lag in lags)


def _with_history(histories: Mapping[str, Node], node: Node) -> Node:
    """A history that changes with t is part of the equations. A constant one is stored."""
    variable, delay = node.reading
    if not delay or variable not in histories:
        return node
    then = T - node.operands[1]
    return apply("where", apply("<", then, 0), substitute(histories[variable], {"t": then}), node)


def _floored(model: Model, variable: str, rate: Node) -> Node:
    """Below the floor a variable counts as 0, but for its own losses and for transport.

    To set it to 0 at every instant would stop all inflow, and so any front. This way it can be fed
    up to the floor, but cannot grow by itself or act on others.
    """

    def is_below(node: Node) -> Node:
        return apply("<", apply("abs", node), tree.derived(floor_level))

    # Each node as if all below the floor were 0; and the same, but for the variable itself.
    absent: dict[Node, Node] = {}
    own: dict[Node, Node] = {}
    for node in tree.walk([rate], stop=lambda node: bool(node.reading[1])):
        if node.reading[0] in model.variables:
            absent[node] = apply("where", is_below(node), 0, node)
            own[node] = node if node is name(variable) else absent[node]
        elif node.is_spatial:
            operands = [absent[operand] for operand in node.operands]
            moved = node.operands[0] if node.label.differential else operands[0]
            absent[node] = own[node] = node.label(moved, *operands[1:])
        else:
            for known in (absent, own):
                known[node] = Node(node.kind, tuple(known[o] for o in node.operands), node.label)
    towards_zero = apply("<", name(variable) * (own[rate] - absent[rate]), 0)
    return apply("where", towards_zero, own[rate], absent[rate])


@functools.lru_cache(maxsize=64)
def _plan(
    model: Model,
    roots: tuple[Node, ...],
    lags: tuple[tuple[str, Node], ...],
    fields: frozenset[Any],
    classes: ClassAxes,
    uniform: frozenset[Any],
    transports: bool,
) -> FlowPlan:
    *rates, masking = roots
    variables = [*model.variables, *map(tangent_name, model.variables)][: len(rates)]
    new = {
        v: substitute(masking, {0: rate * LENGTH}) for v, rate in zip(variables, rates, strict=True)
    }
    if transports:  # whose method takes Euler steps
        new = {variable: slope + name(variable) * ADDED for variable, slope in new.items()}
    read: dict[Any, int] = dict.fromkeys(
        [*variables, *(("lag", index) for index in range(len(lags)))], 0
    )
    signals = [*_signals(rates, uniform)]
    signals += [apply("min", apply("floor", T / delay), BREAKING_POINTS) for _, delay in lags]
    phase = None
    if signals:
        # These weights are unrelated, so that no change in one signal hides that in another.
        terms = (s * math.log(i) ** 0.5 for i, s in enumerate(dict.fromkeys(signals), 2))
        phase = plan_step({PHASE: functools.reduce(Node.__add__, terms)}, {}, [], uniform, None)
    return FlowPlan(
        plan_step(new, read, [], fields, None, classes), lags, phase, "t" in labels(rates)
    )


def _signals(rates: Sequence[Node], uniform: frozenset[Any]) -> Iterator[Node]:
    """Whole numbers, one of which changes wherever a function of t alone switches or turns.

    Each watches the operand of one operation. That operand is taken to be monotonic for as long as
    the signals inside it stay the same, so a change cannot be undone before it has been noticed.
    """
    constant: set[Node] = set()
    timed = {T}
    for node in tree.walk(rates):
        if node.kind == "number" or (node.kind == "name" and node.label in uniform):
            constant.add(node)
        elif node.operands and node.kind != "operator" and constant | timed >= set(node.operands):
            (timed if timed.intersection(node.operands) else constant).add(node)
        if node is T or node not in timed:
            continue
        first, last = node.operands[0], node.operands[-1]
        if node.kind in AT_EQUALITY:
            yield node if node.kind[0] in "<>" else apply("<", first, last)
        elif node.kind in ("floor", "ceil", "round"):
            yield node
        elif node.kind in ("sin", "cos", "tan"):
            yield apply("floor", first * (2 / math.pi))
        elif node.kind in AT_ZERO or (node.kind == "*" and first in timed and last in timed):
            yield from (apply("<", part, 0) for part in node.operands if part in timed)

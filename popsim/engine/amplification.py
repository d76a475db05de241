"""Bounds, from the equations, on how much a step or an event can multiply a trace of a variable.

A trace's growth may depend on the other variables, as a predator's does on its prey. So first the
run's greatest densities are bounded, and then the slopes over all that lies below them. Both use
interval arithmetic, over all places and times at once.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from popsim.equations.differentiate import tangents
from popsim.equations.intervals import Interval, enclose, may_jump, size
from popsim.equations.tree import Node, apply, labels, name, rewrite, spatial_in, walk
from popsim.spec.experiment import Experiment

TRACE = 1e-6  # of a variable's scale
BOUNDLESS = 1e150  # a gain that stands for infinity, and still gives 0 when it meets 0
# A range is cut at these shares of its top, since N exp(-N) has no useful bound in one piece.
PIECES = np.append(0, 2 ** np.linspace(-32, 0, 65))
ROUNDS, RUNAWAY = 40, 1e12  # after which, or at how many times its scale, a variable is unbounded

Trees = tuple[Node, ...]


class Amplification:
    """`starts` and `scales` hold each variable's greatest size at the start, and a typical one."""

    def __init__(self, experiment: Experiment, starts: np.ndarray, scales: np.ndarray) -> None:
        self.experiment, self.starts, self.scales = experiment, starts, scales
        self.variables = list(experiment.model.variables)
        self.step = tuple(map(experiment.quantities.expand, experiment.model.equations.values()))
        self.events = [self._event(index) for index in range(len(experiment.settings.events))]
        self._named = functools.cache(self._range_of)
        # Such a variable may be rare in a cell, and yet arrive there in numbers by the other way.
        movers = [
            {n.label for n in spatial_in(self.step) if v in labels([n])} for v in self.variables
        ]
        self.moves_two_ways = np.array([len(operators) > 1 for operators in movers])

    def gains(self, trees: Trees) -> dict[Any, np.ndarray]:
        """The most that each tree can change, for an error of 1.

        The error is in a variable, given with its delay, or in the result of the kernel so named.
        """
        readings, kernels = self._readings(trees), self.experiment.convolved
        errors = [*readings, *(name(("error of", kernel)) for kernel in kernels)]

        def with_error(node: Node) -> Node:
            inexact = node.is_spatial and node.label.kernel in kernels
            return node + name(("error of", node.label.kernel)) if inexact else node

        erring, seeds = rewrite(trees, with_error), {n: name(("change in", n)) for n in errors}
        changes = tangents(erring, seeds)
        # Along the first axis one error is chosen, and along the second the variable that is rare.
        known: dict[Node, Interval] = dict.fromkeys(errors, (0.0, 0.0))
        chosen = np.eye(len(errors))[..., None]
        known |= {seed: (-one, one) for seed, one in zip(seeds.values(), chosen, strict=True)}
        found = self._with_one_rare(erring, changes, known)

        shape = len(errors), len(self.variables)
        most = np.array([np.broadcast_to(size(found[change])[1], shape) for change in changes])
        for node in walk(erring, stop=known.__contains__):
            if np.any(jumps := may_jump(node, found)):
                deciding = node.operands[0] if node.kind == "where" else node
                most[..., jumps & self._are_in([deciding])] = np.inf
        most = most.clip(max=BOUNDLESS)
        gains: dict[Any, np.ndarray] = {}
        for index, node in enumerate(readings):
            gains[node.reading] = most[:, index, self.variables.index(node.reading[0])]
        for index, kernel in enumerate(kernels, len(readings)):
            moved = [self._are_in([n]) for n in spatial_in(trees) if n.label.kernel == kernel]
            # The tail of a fixed seed rain is no variable's trace, so nothing above bounds it.
            is_fixed = not all(map(np.any, moved))
            rare = sum(moved, np.zeros(len(self.variables))) > 0
            gains[kernel] = most[:, index, rare].max(axis=1, initial=BOUNDLESS * is_fixed)
        return gains

    @functools.cached_property
    def ceilings(self) -> np.ndarray:
        """Sizes that the variables never exceed; perhaps infinite."""
        if len(self.variables) == 1 and not self.moves_two_ways.any():
            return np.full(1, np.inf)  # nothing depends on them
        ceilings, greatest = self.starts, functools.cache(self._greatest)
        timed = zip(self.events, self.experiment.settings.events, strict=True)
        recurring = [self.step, *(trees for trees, event in timed if event.every)]
        for event in [None, *self.events]:
            if event:
                ceilings = np.maximum(ceilings, greatest(event, tuple(ceilings)))
            for attempt in itertools.count():
                reached = np.max([greatest(trees, tuple(ceilings)) for trees in recurring], axis=0)
                if not (rising := reached > ceilings).any():
                    break
                runaway = (reached > RUNAWAY * self.scales) | (attempt >= ROUNDS)
                ceilings = np.where(rising, np.where(runaway, np.inf, 2 * reached), ceilings)
        return ceilings

    def _with_one_rare(
        self, trees: Sequence[Node], changes: Sequence[Node], known: dict[Node, Interval]
    ) -> dict[Node, Interval]:
        rare = np.where(np.eye(len(self.scales)), TRACE * self.scales, self.ceilings[:, None])
        anywhere = enclose(trees, known | self._states(trees, self.ceilings), self._other)

        def other(node: Node, operands: list[Interval]) -> Interval:
            low, high = self._other(node, operands)
            least, most = anywhere.get(node, (low, high))
            two_ways = self.moves_two_ways
            return np.where(two_ways, least, low), np.where(two_ways, most, high)

        return enclose([*trees, *changes], known | self._states(trees, rare), other)

    def _greatest(self, trees: Trees, ceilings: Sequence[float]) -> np.ndarray:
        """The size of each tree, where no variable is above its ceiling."""
        inputs = self._states(trees, ceilings)
        for node in spatial_in(trees):
            inputs[node] = self._other(node, self._in_pieces(node.operands, inputs))
        found = zip(self.variables, self._in_pieces(trees, inputs), strict=True)
        signed = self.experiment.model.signed
        return np.array([max(high, -low if v in signed else 0) for v, (low, high) in found])

    def _in_pieces(self, trees: Trees, inputs: Mapping[Node, Interval]) -> list[Interval]:
        """Cuts up one input at a time, along the first axis, and keeps the narrowest bounds."""
        known = {}
        for cut, (node, (low, high)) in zip(np.eye(len(inputs)), inputs.items(), strict=True):
            is_cut = (cut[:, None] > 0) & (0 < high < BOUNDLESS)
            edges = np.append(low, np.clip(high, 0, BOUNDLESS) * PIECES)
            known[node] = np.where(is_cut, edges[:-1], low), np.where(is_cut, edges[1:], high)
        found = enclose(trees, known, self._other)
        bounds = (map(np.atleast_2d, found[tree]) for tree in trees)
        return [(low.min(axis=1).max(), high.max(axis=1).min()) for low, high in bounds]

    def _states(self, trees: Sequence[Node], ceilings: Any) -> dict[Node, Interval]:
        tops = dict(zip(self.variables, ceilings, strict=True))
        signed = self.experiment.model.signed
        each = ((node, node.reading[0]) for node in self._readings(trees))
        return {node: (-tops[v] if v in signed else 0.0, tops[v]) for node, v in each}

    def _readings(self, trees: Sequence[Node]) -> list[Node]:
        return [node for node in walk(trees) if node.reading[0] in self.variables]

    def _are_in(self, trees: Sequence[Node]) -> np.ndarray:
        used = labels(trees)
        return np.array([variable in used for variable in self.variables])

    def _other(self, node: Node, operands: list[Interval]) -> Interval:
        if node.kind == "name":
            return self._named(node.label)
        return node.label.bounds(*operands)

    def _range_of(self, quantity: str) -> Interval:
        experiment = self.experiment
        if quantity == "t":
            return 0.0, float(experiment.steps)
        values = experiment.quantities.values[quantity]
        if np.ndim(values) and experiment.habitat is not None:
            values = np.broadcast_to(values, experiment.shape)[experiment.habitat]
        return np.min(values), np.max(values)

    def _event(self, index: int) -> Trees:
        """Each variable's value after it."""
        condition, amounts = self.experiment.event_trees(index)
        action = self.experiment.settings.events[index].action

        def after(before: Node) -> Node:
            if (amount := amounts.get(before.label)) is None:
                return before
            changed = {"multiply": before * amount, "add": before + amount, "set": amount}[action]
            return self.experiment.quantities.expand(apply("where", condition, changed, before))

        return tuple(after(name(variable)) for variable in self.variables)

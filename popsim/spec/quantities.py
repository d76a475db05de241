"""Parameters and `define` names: numbers, maps, and formulas of each other, `t`, `x` and `y`."""

from __future__ import annotations

import graphlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from popsim.equations.evaluate import evaluate
from popsim.equations.tree import Node, labels, substitute
from popsim.errors import InputError, KeyPath, dotted
from popsim.operators.draws import draws_in
from popsim.operators.forcing import stacks_in

TIME, SPACE, CHANCE, STATE = "time", "space", "chance", "state"
FILE_OF = "file of "


@dataclass(frozen=True)
class Quantities:
    """A number may be an array with one value a member (see `Experiment`), or one a class."""

    numbers: Mapping[str, Any]
    fields: Mapping[str, np.ndarray]  # read from files, and the coordinates
    formulas: Mapping[str, Node]  # each after those that it uses
    _variation: dict[Node, frozenset[str]] = field(default_factory=dict)
    _sources: dict[Node, set[str]] = field(default_factory=dict)
    _built: dict[Node, Any] = field(default_factory=dict)

    def variation(self, tree: Node) -> frozenset[str]:
        """What an expression changes with, apart from the state: TIME, SPACE, CHANCE."""
        if tree not in self._variation:
            found = {CHANCE} if (draws := draws_in([tree])) else set()
            found |= {SPACE for draw in draws if not draw.shared}
            found |= {SPACE for _ in stacks_in([tree])}
            for name in labels([tree]):
                if name in self.formulas:
                    found |= self.variation(self.formulas[name])
                elif name in self.fields or name == "t":
                    found.add(TIME if name == "t" else SPACE)
            self._variation[tree] = frozenset(found)
        return self._variation[tree]

    def sources(self, tree: Node) -> set[str]:
        """Every name that an expression uses, directly or through formulas."""
        if tree not in self._sources:
            found = set(labels([tree]))
            for name, formula in reversed(list(self.formulas.items())):
                if name in found:
                    found.update(labels([formula]))
            self._sources[tree] = found
        return self._sources[tree]

    @cached_property
    def changing(self) -> dict[str, Node]:
        """The formulas that must be worked out anew at each step, in terms of `values` and `t`."""
        expanded: dict[str, Node] = {}
        for name, formula in self.formulas.items():
            if self.variation(formula) & {TIME, CHANCE}:
                expanded[name] = substitute(formula, expanded)
        return expanded

    @cached_property
    def values(self) -> dict[str, Any]:
        """All that stays the same throughout a run: numbers, and arrays that broadcast."""
        values = {**self.numbers, **self.fields}
        for name, formula in self.formulas.items():
            if name not in self.changing:
                values[name] = self.built(formula, values)
        return values

    def built(self, tree: Node, values: Mapping[str, Any] | None = None) -> Any:
        """An expression of the `values`. One over classes, which may be large, is kept."""
        if tree in self._built:
            return self._built[tree]
        value = evaluate(tree, self.values if values is None else values)
        if np.ndim(value) > 2:
            self._built[tree] = value
        return value

    def only_for(self, *trees: Node) -> Quantities:
        """Without the formulas that these expressions do not need."""
        needed = set().union(*map(self.sources, trees))
        formulas = {name: formula for name, formula in self.formulas.items() if name in needed}
        return Quantities(self.numbers, self.fields, formulas)

    def expand(self, tree: Node) -> Node:
        return substitute(tree, self.changing) if self.changing else tree

    def written_out(self, tree: Node) -> Node:
        """With every formula in the place of its name, and not just those that change."""
        for name, formula in reversed(list(self.formulas.items())):
            tree = substitute(tree, {name: formula}) if name in labels([tree]) else tree
        return tree

    def with_numbers(self, numbers: Mapping[str, Any]) -> Quantities:
        if not numbers:
            return self
        kept = {t: value for t, value in self._built.items() if self.sources(t).isdisjoint(numbers)}
        if numbers.keys() <= self.numbers.keys():
            return replace(self, numbers={**self.numbers, **numbers}, _built=kept)
        return Quantities(
            {**self.numbers, **numbers},
            {name: values for name, values in self.fields.items() if name not in numbers},
            {name: formula for name, formula in self.formulas.items() if name not in numbers},
            _built=kept,
        )


def label_of(at: KeyPath) -> str:
    """Of what the file under this key gives. Unless it is a parameter, no spec can write it."""
    return (
        str(at[1]) if at[0] in ("params", "define") else f"{FILE_OF}{dotted(at)}".replace(".", " ")
    )


def in_order(formulas: Mapping[str, Node], keys: Mapping[str, KeyPath]) -> dict[str, Node]:
    uses = {name: labels([formula]) for name, formula in formulas.items()}
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        cause = f"depends on itself ({' uses '.join(circle)}). Give one of them a number."
        raise InputError(cause, keys[circle[0]]) from None
    return {name: formulas[name] for name in order if name in formulas}

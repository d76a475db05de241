"""The expressions of a spec, as trees that depend only on what their places allow."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from popsim.equations.evaluate import evaluate
from popsim.equations.operator import Scope
from popsim.equations.parse import parse
from popsim.equations.tree import Node, labels
from popsim.errors import InputError, KeyPath, placed
from popsim.models.model import Model, check_name
from popsim.operators.draws import draws_in
from popsim.space.classes import NO_CLASSES, Over
from popsim.space.grid import Grid
from popsim.spec.classes.structure import Structure
from popsim.spec.inputs import Inputs
from popsim.spec.layers.sections import File
from popsim.spec.quantities import CHANCE, SPACE, STATE, TIME, Quantities, in_order
from popsim.spec.settings import Settings

DEPENDENCE = {TIME: "t", SPACE: "position", CHANCE: "chance", STATE: "the state"}


class ExpressionReader:
    quantities: Quantities

    def __init__(self, model: Model, settings: Settings, inputs: Inputs) -> None:
        for key in settings.define:
            check_name(
                key, [*model.variables, *settings.params, *model.sets, "x", "y"], ("define", key)
            )
        written = {**settings.define, **settings.params}
        self.settings = settings
        self.keys = {k: ("define" if k in settings.define else "params", k) for k in written}
        names = dict.fromkeys([*written, *model.variables, *model.overs, "t", "x", "y"])
        self.scope = Scope(list(names), chance=True, classes=model.sets.values())
        self.trees: dict[str | KeyPath, Node] = {}
        self.draws_read: dict[tuple[KeyPath, str], tuple[KeyPath, Node]] = {}
        self.used: set[str] = set()
        self.absent_axes: set[str] = set()

        self.axes = {"x", "y"} - {*written, *model.variables}
        texts = {key: text for key, text in written.items() if isinstance(text, str)}
        formulas = {key: parse(text, self.scope, self.keys[key]) for key, text in texts.items()}
        single = {k: v for k, v in written.items() if k not in texts and not model.over(k)}
        numbers = {k: float(v) for k, v in single.items() if not isinstance(v, File)}
        # Stand-ins until there is a grid, which may itself depend on the other quantities.
        fields = dict.fromkeys(self.axes | (single.keys() - numbers.keys()), np.zeros(1))
        self.declared, self.inputs, self.own_formulas = model, inputs, formulas
        self._fit(Quantities(numbers, fields, in_order(formulas, self.keys)))

    def place_on(
        self, grid: Grid, fields: Mapping[str, np.ndarray], formulas: Mapping[str, Node]
    ) -> None:
        """With the fields and the formulas that the spec's files give."""
        for axis in set(grid.axes) - self.axes:
            cause = f"has an axis {axis}, which is also a name in the model. Rename the latter."
            raise InputError(cause, ("space",))
        fields, self.absent_axes = {**grid.coordinates(), **fields}, self.axes - set(grid.axes)
        if formulas:  # which change what the classes' tables depend on
            numbers = {k: v for k, v in self.quantities.numbers.items() if k in self.keys}
            self._fit(
                Quantities(numbers, fields, in_order({**self.own_formulas, **formulas}, self.keys))
            )
        self.quantities = Quantities(self.quantities.numbers, fields, self.quantities.formulas)
        self._check_formulas()

    def _fit(self, quantities: Quantities) -> None:
        self.model, self.structure = self.declared, Structure(self.declared)
        self.quantities = quantities
        if self.model.sets:
            self.quantities = self.structure.read(
                self.settings, quantities, self.scope, self.inputs
            )
            self.model = self.structure.fitted_model()
        self._check_formulas()

    def read(
        self, written: Any, at: KeyPath, allowed: Collection[str], over: Over = NO_CLASSES
    ) -> Node:
        """It may be `over` these classes."""
        tree = parse(written, self.scope, at)
        if isinstance(written, str):
            with placed(*at):
                tree = self.structure.fitted(tree, over)
            self._check(tree, at, allowed)
            self.trees[written] = tree
            if self.model.sets:  # by which the same text may mean different draws
                self.trees[at] = tree
            elif draws_in([tree]):
                self._keep_apart(written, at, tree)
        return tree

    def _keep_apart(self, written: str, at: KeyPath, tree: Node) -> None:
        """See that a draw which is written twice is made twice.

        A text stands for its last tree, whose place names its random stream. Each start and each
        event has streams of its own anyway, and seeds must keep their draws. So only within one
        event, or among the kernels, is the earlier tree kept too.
        """
        together = at[:1] if at[0] == "dispersal" else at[:2]
        if earlier := self.draws_read.get((together, written)):
            self.trees[earlier[0]] = earlier[1]
        self.draws_read[together, written] = at, tree

    def constant(self, written: Any, at: KeyPath) -> float:
        tree = self.read(written, at, ())
        self.used |= self.quantities.sources(tree)
        with np.errstate(all="ignore"):
            value = np.asarray(evaluate(tree, self.quantities.only_for(tree).values)).item()
        if not np.isfinite(value):
            raise InputError(f"must be a finite number, not {value}.", at)
        return value

    def _check_formulas(self) -> None:
        for key, formula in self.quantities.formulas.items():
            if key in self.keys:
                self._check(formula, self.keys[key], (TIME, SPACE, CHANCE))
        for at, entry in self.structure.entries.items():
            self._check(entry, at, DEPENDENCE)

    def _check(self, tree: Node, at: KeyPath, allowed: Collection[str]) -> None:
        names = set(labels([tree]))
        for axis in sorted(names & self.absent_axes):
            raise InputError(
                f"uses {axis}, but this space has no such axis. Change one of them.", at
            )
        found = set(self.quantities.variation(tree))
        found |= {STATE for variable in self.model.variables if variable in names}
        for kind in sorted(found - set(allowed)):
            raise InputError(f"cannot depend on {DEPENDENCE[kind]}. Give it a fixed value.", at)

"""A spec's classes: its tables as formulas, and its expressions fitted to them."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from popsim.equations.operator import Scope
from popsim.equations.parse import parse
from popsim.equations.tree import (
    ONE,
    ZERO,
    Node,
    apply,
    labels,
    name,
    number,
    spatial_in,
    substitute,
    walk,
)
from popsim.errors import KeyPath, Notice, placed
from popsim.models import schema
from popsim.models.model import Model
from popsim.operators.entries import Entries, Numbers
from popsim.operators.extreme import Extreme
from popsim.space.classes import NO_CLASSES, Over
from popsim.space.grid import Grid
from popsim.spec import footprint
from popsim.spec.classes.factoring import factored
from popsim.spec.classes.fitting import Fitting
from popsim.spec.classes.tables import GivenEntries, given_entries
from popsim.spec.inputs import Inputs
from popsim.spec.quantities import SPACE, Quantities, in_order
from popsim.spec.settings import Settings
from popsim.validation import plain

COPIES = 5  # of a matrix, that are alive while it is worked out


def entries_name(parameter: str) -> str:
    """Of a table's entries that never change. No spec can write it, since it holds a space."""
    return f"entries of {parameter}"


class Structure:
    """Without classes it is empty, and leaves every tree as it is."""

    def __init__(self, model: Model) -> None:
        self.model, self.fitting = model, Fitting(model.sets, model.overs)
        # Formulas that are written out where they are used: those that read the state, and matrices
        # that change, which can then be `factored`.
        self.inlined: dict[str, Node] = {}
        self.entries: dict[KeyPath, Node] = {}  # of tables, that change
        self.amounts: dict[KeyPath, Node] = {}  # of events, that are given by class
        self.notices: list[Notice] = []
        self.quantities = Quantities({}, {}, {})

    def read(
        self, settings: Settings, given: Quantities, scope: Scope, inputs: Inputs
    ) -> Quantities:
        """The `given` quantities fitted, with the sets' values and the parameters over them."""
        model, numbers, formulas = self.model, dict(given.numbers), dict[str, Node]()
        for each in model.sets.values():
            footprint.check_classes(each, footprint.PER_VARIABLE[model.form] * each.count)
            columns = {f"{each.name}.{key}": column for key, column in each.columns.items()}
            numbers |= {
                k: v.reshape(-1, 1, 1) for k, v in {each.name: each.values(), **columns}.items()
            }
        self.quantities = Quantities(numbers, given.fields, formulas)

        written, tables, texts = dict(given.formulas), {}, dict[KeyPath, Node]()
        scope = replace(scope, names=[*scope.names, *model.lets])
        for key, value in plain(settings.params).items():
            if model.over(key) and isinstance(value, list | dict):
                tables[key] = table = given_entries(value, model.over(key), ("params", key), inputs)
                own = {at: text for at, text in table.written.values() if isinstance(text, str)}
                texts |= {at: substitute(parse(t, scope, at), model.lets) for at, t in own.items()}
                written[key] = Node("entries", tuple(texts[at] for at in own))  # to be put in order
            elif model.over(key) and key not in written:
                written[key] = number(value)
        keys = {key: ("define" if key in settings.define else "params", key) for key in written}
        for key, tree in in_order(written, keys).items():
            if key in tables:
                formulas[entries_name(key)], tree = self._table(key, tables[key], texts)
            else:
                with placed(*keys[key]):
                    tree = self.fitted(tree, model.overs.get(key))
                tree = self.fitting.filled(tree, model.over(key)) if model.over(key) else tree
            if over := self.fitting.over(tree):
                self.fitting.overs[key] = over
            is_entry = key in tables or not self.inlined.keys().isdisjoint(labels([written[key]]))
            is_inlined = (is_entry and self._reads_state(tree)) or (
                over.origin and not self.is_fixed(tree)
            )
            (self.inlined if is_inlined else formulas)[key] = tree
        return self.quantities

    def fitted(self, tree: Node, over: Over | None) -> Node:
        """One of the spec's expressions. With `over`, it may have no other classes."""
        if not self.model.sets:
            return tree
        return self._finished([self.fitting.fitted(tree, over)], [over or NO_CLASSES])[0]

    def fitted_model(self) -> Model:
        """It gains checks on each class's range, since the log has only their sums."""
        model, fitting = self.model, self.fitting
        section = "rate" if self.model.form == "flow" else "next"
        for key, tree in model.lets.items():  # so that a fault is blamed where it was written
            with placed("model", "let", key):
                fitting.fitted(tree)
        equations, overs = [], list(map(model.over, model.variables))
        for (variable, tree), over in zip(model.equations.items(), overs, strict=True):
            with placed("model", section, variable):
                equations.append(fitting.fitted(tree, over))
        equations = list(map(fitting.filled, self._finished(equations, overs), overs))
        checks = dict(self._checks())
        return replace(
            model,
            equations=dict(zip(model.variables, equations, strict=True)),
            checks={key: tree for key, (tree, _) in checks.items()},
            ranges={key: bounds for key, (_, bounds) in checks.items()},
        )

    def amount(self, given: Mapping[int, Node], at: KeyPath) -> Node:
        """An event's, from those of some classes. It leaves the others as they are."""
        *_, action, variable = at
        over, places = self.model.over(str(variable)), tuple((place,) for place in given)
        unchanged = {"multiply": ONE, "add": ZERO, "set": name(variable)}[str(action)]
        is_given = Entries((tuple(given),), over=over)(ONE)
        amounts = Entries(places, over=over)(*given.values())
        self.amounts[at] = apply("where", is_given, amounts, unchanged)
        return self.amounts[at]

    def bounded(self, parameter: str) -> dict[KeyPath, Node]:
        """The parts of a parameter whose values are known before the run."""
        parts = {at: tree for at, tree in self.entries.items() if at[1] == parameter}
        whole = entries_name(parameter) if parameter in self.inlined else parameter
        if whole == parameter or whole in self.fitting.overs:
            parts["params", parameter] = name(whole)
        return {at: tree for at, tree in parts.items() if not self._reads_state(tree)}

    def is_fixed(self, tree: Node) -> bool:
        """Whether it is the same at every step and in every cell."""
        return not (
            self.quantities.variation(tree) or self._reads_state(tree) or spatial_in([tree])
        )

    @property
    def most_values(self) -> int:
        """That any value has in one cell."""
        overs = {*self.fitting.overs.values(), *self.fitting.seen.values()}
        return max((math.prod(over.lengths) for over in overs), default=1)

    def check_memory(self, model: Model, grid: Grid) -> None:
        """Of the fitted model, before any matrix is built."""
        trees = [*model.equations.values(), *self.quantities.formulas.values()]
        for node in walk(trees) if model.sets else ():
            if not (over := self.fitting.over(node)):
                continue
            largest = max(filter(None, over), key=lambda classes: classes.count)
            copies = COPIES if over.origin else footprint.PER_VARIABLE[model.form]
            is_local = self._reads_state(node) or SPACE in self.quantities.variation(node)
            # Where the grid is the greater, it takes the blame itself.
            if not is_local or over.origin or largest.count > math.sqrt(grid.cells):
                values = copies * math.prod(over.lengths)
                footprint.check_classes(largest, values, grid.cells if is_local else 1)

    def _table(
        self, key: str, table: GivenEntries, texts: Mapping[KeyPath, Node]
    ) -> tuple[Node, Node]:
        """Its fixed entries; and those by name, plus each other one times where it stands."""
        over, base = self.model.over(key), entries_name(key)
        self.fitting.overs[base] = over
        self.notices += table.notices
        literal, places = dict[int, Any](), defaultdict(list)
        for place, (at, text) in table.written.items():
            literal[place] = 0 if isinstance(text, str) else text
            if isinstance(text, str):
                with placed(*at):
                    tree = self.fitted(texts[at], NO_CLASSES)
                places[tree].append(place)
                self.entries |= {} if self.is_fixed(tree) else {at: tree}
        kept = ~np.isin(table.read.places, list(literal))
        numbers = Numbers(
            np.concatenate([table.read.places[kept], np.array(list(literal), int)]),
            np.concatenate([table.read.values[kept], list(literal.values())]),
        )
        fixed = {tree: tuple(where) for tree, where in places.items() if self.is_fixed(tree)}
        whole = name(base)
        for tree in (tree for tree in places if tree not in fixed):
            whole += tree * Entries((tuple(places[tree]),), over=over)(ONE)
        return Entries(tuple(fixed.values()), numbers, over=over)(*fixed), whole

    def _finished(self, trees: list[Node], overs: list[Over]) -> list[Node]:
        drawn = self.fitting.with_draws_by_class(trees, overs)
        return factored([substitute(t, self.inlined) for t in drawn], self.fitting, self.is_fixed)

    def _checks(self) -> Iterator[tuple[str, tuple[Node, schema.Check]]]:
        model = self.model
        for key, written in model.checks.items():
            with placed("model", "checks", key, "value"):
                tree = self.fitting.fitted(written)
                self.fitting.fitted(written, Over(self.fitting.over(tree).classes))
            yield from self._in_every_class(key, tree, model.ranges[key])
        for key, variable in model.variables.items():
            if model.over(key):
                bounds = schema.Check(value=f"A class of {key}", min=variable.min, max=variable.max)
                yield from self._in_every_class(f"class of {key}", name(key), bounds)

    def _in_every_class(
        self, key: str, tree: Node, bounds: schema.Check
    ) -> Iterator[tuple[str, tuple[Node, schema.Check]]]:
        if not (classes := self.fitting.over(tree).classes):
            yield key, (tree, bounds)
            return
        for sign, own, other in ((-1, "min", "max"), (1, "max", "min")):
            if getattr(bounds, own) is not None:
                extreme = Extreme(classes.count, sign)(tree)
                yield f"{own} {key}", (extreme, bounds.model_copy(update={other: None}))

    def _reads_state(self, tree: Node) -> bool:
        return not self.model.variables.keys().isdisjoint(labels([tree]))

"""A declaration, with its equations parsed and its names checked."""

import itertools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import popsim.operators  # noqa: F401 (which makes them known to the parser)
from popsim.equations.operator import Scope
from popsim.equations.parse import KEYWORDS, parse
from popsim.equations.tree import Node, delayed_in, labels, name, spatial_in, substitute, walk
from popsim.errors import InputError, KeyPath, placed
from popsim.formats.names import match_name
from popsim.models import schema
from popsim.models.classes import ReadColumns, class_set, declared_overs
from popsim.operators.total import Total
from popsim.space.classes import NO_CLASSES, ClassSet, Over
from popsim.validation import respelled, to_choice, validate

MOST_OPERATIONS = 5000
NEIGHBOUR = "neighbour"


@dataclass(frozen=True)
class ParsedRule:
    """A site in state `source` may turn into each state of `chances`; states are numbered.

    With `by_neighbours`, each neighbour in such a state tries with that state's chance, in random
    order. Otherwise there is one state, tried once.
    """

    source: int
    chances: Mapping[int, Node]
    by_neighbours: bool


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    form: Literal["map", "flow", "automaton"]
    variables: Mapping[str, schema.Variable]
    equations: Mapping[str, Node]  # each variable's next value or rate, with `let` written out
    rules: tuple[ParsedRule, ...]
    checks: Mapping[str, Node]
    declaration: schema.Declaration
    ranges: Mapping[str, schema.Check] = field(default_factory=dict)  # of the checks
    lets: Mapping[str, Node] = field(default_factory=dict)
    sets: Mapping[str, ClassSet] = field(default_factory=dict)
    overs: Mapping[str, Over] = field(default_factory=dict)  # of the names declared with classes

    def over(self, key: str) -> Over:
        return self.overs.get(key, NO_CLASSES)

    @cached_property
    def sizes(self) -> dict[str, int]:
        """Each variable's number of classes, or 1."""
        return {variable: self.over(variable).lengths[1] for variable in self.variables}

    @cached_property
    def components(self) -> dict[str, slice]:
        """Where each variable's classes lie, among those of all the variables in turn."""
        ends = zip(self.sizes.items(), itertools.accumulate(self.sizes.values()), strict=True)
        return {variable: slice(end - size, end) for (variable, size), end in ends}

    def density_of(self, variable: str, tree: Node) -> Node:
        """Over all classes, of a tree that is over the variable's. This is what metrics see."""
        classes = self.over(variable).classes
        return Total(classes)(tree) if classes else tree

    @cached_property
    def logged(self) -> tuple[Node, ...]:
        """In terms of the state: each variable's density, and then the checks."""
        return *(self.density_of(v, name(v)) for v in self.variables), *self.checks.values()

    @property
    def populations(self) -> tuple[str, ...]:
        """The variables that are alive: all but an automaton's background."""
        return tuple(self.variables)[self.form == "automaton" :]

    @property
    def signed(self) -> tuple[str, ...]:
        """The variables that may be negative, such as a trait or a logarithm."""
        return tuple(key for key, v in self.variables.items() if v.min is None or v.min < 0)

    @property
    def mortal(self) -> tuple[str, ...]:
        """The populations that can die out. If all may be negative, their sizes stand in."""
        return tuple(v for v in self.populations if v not in self.signed) or self.populations

    @property
    def expressions(self) -> list[Node]:
        chances = [chance for rule in self.rules for chance in rule.chances.values()]
        return [*self.equations.values(), *chances, *self.checks.values()]

    @cached_property
    def transports(self) -> bool:
        return any(node.label.differential for node in spatial_in(self.equations.values()))

    @cached_property
    def lagged(self) -> frozenset[str]:
        """The variables whose past is read."""
        return frozenset(node.reading[0] for node in delayed_in(self.equations.values()))

    @cached_property
    def delays(self) -> dict[str, int]:
        """How many steps back each variable is needed. Continuous time has no steps."""
        lags = [node.reading for node in delayed_in(self.equations.values()) if self.form == "map"]
        return {v: max((k for key, k in lags if key == v), default=0) for v in self.variables}


def check_name(name: str, taken: Collection[str], at: KeyPath) -> None:
    if not name.isidentifier():
        raise InputError(
            "is not a usable name. Use letters, digits and _, with a letter first.", at
        )
    if name in ("t", *KEYWORDS):
        raise InputError("has a meaning of its own in expressions. Choose another name.", at)
    if name in taken:
        raise InputError("is already the name of something else. Choose another.", at)


def build_model(data: Any, fallback_name: str, folder: str, read: ReadColumns) -> Model:
    """Its trees do not know their classes yet: see `spec.classes.fitting`."""
    declared, sets = validate(schema.Declaration, data, folder=folder), {}
    for key, written in declared.classes.items():
        check_name(key, ("x", "y"), ("classes", key))
        with placed("classes", key):
            sets[key] = class_set(key, written, read)
    model = _parsed(declared, fallback_name, sets)
    if len(walk(model.expressions)) > MOST_OPERATIONS:
        key = {"map": "next", "flow": "rate", "automaton": "rules"}[model.form]
        raise InputError(f"has more than {MOST_OPERATIONS:,} operations. Simplify it.", (key,))
    return model


def _parsed(
    declared: schema.Declaration, fallback_name: str, sets: Mapping[str, ClassSet]
) -> Model:
    forms = [key for key in ("next", "rate", "rules") if getattr(declared, key)]
    if len(forms) != 1:
        raise InputError(
            "A model needs exactly one of `next` (discrete time), `rate` (continuous time) and "
            f"`rules` (an automaton). This one has {' and '.join(forms) or 'none'}."
        )
    [key] = forms
    variables = declared.state or declared.states
    if not variables or (declared.state and declared.states):
        wanted = "states" if key == "rules" else "state"
        raise InputError("must name the variables, once, as in `state: [N]`.", (wanted,))

    names = list(sets)
    for section in ("state", "states", "params"):
        for each in getattr(declared, section):
            check_name(each, names, (section, each))
            names.append(each)
    if declared.states and any(variable.over for variable in variables.values()):
        raise InputError("cannot be over classes. Write `state`, with `next`.", ("states",))
    overs = declared_overs(declared, sets)
    readable = list(declared.params) if key == "rules" else [*dict.fromkeys([*names, *overs])]
    scope = Scope(
        names=(known := [*readable, "t", "x", "y"]),
        kernels=None if key == "rules" else list(declared.dispersal),
        delayed=None if key == "rules" else list(variables),
        continuous=key == "rate",
        of_state=(of_state := set(variables)),
        chance=key != "rate",
        any_case=False,
        classes=sets.values(),
    )
    intermediates: dict[str, Node] = {}

    def read(written: str | float, *at: str | int) -> Node:
        return substitute(parse(written, scope, at), intermediates)

    for each, written in declared.let.items():
        check_name(each, [*names, "x", "y"], ("let", each))
        intermediates[each] = read(written, "let", each)
        known.append(each)
        if of_state.intersection(labels([intermediates[each]])):
            of_state.add(each)

    title = declared.name or fallback_name
    if key == "rules":
        rules = tuple(_rules(declared, list(variables), read))
        return Model(title, "automaton", variables, {}, rules, {}, declared)
    equations = {v: read(text, key, v) for v, text in _one_each(declared, key, variables).items()}
    state = Scope(list(variables), any_case=False, classes=sets.values())
    checks = {k: parse(c.value, state, ("checks", k, "value")) for k, c in declared.checks.items()}
    model = Model(
        title, "map" if key == "next" else "flow", variables, equations, (), checks, declared
    )
    return replace(model, ranges=declared.checks, lets=intermediates, sets=sets, overs=overs)


def _one_each(declared: schema.Declaration, key: str, variables: Collection[str]) -> dict[str, Any]:
    with placed(key):
        written = respelled(getattr(declared, key), variables, "a state variable")
    for variable in variables:
        if variable not in written:
            raise InputError(f"has no equation for {variable}. Add one.", (key,))
    return {variable: written[variable] for variable in variables}


def _rules(declared: schema.Declaration, states: list[str], read: Any) -> Iterator[ParsedRule]:
    for section in ("classes", "dispersal", "checks"):
        if getattr(declared, section):
            raise InputError("has no meaning in an automaton. Remove it.", (section,))
    if len(states) < 2 or match_name(NEIGHBOUR, states):
        raise InputError(
            f"needs a background and at least one more state, none called {NEIGHBOUR}.", ("states",)
        )

    def state(written: str, choices: list[str], *at: str | int) -> int:
        with placed(*at):
            return choices.index(to_choice(written, choices))

    for index, rule in enumerate(declared.rules):
        at = ("rules", index, "chance")
        source = state(rule.source, states, "rules", index, "from")
        target = state(rule.to, [*states, NEIGHBOUR], "rules", index, "to")
        by_neighbours = target == len(states)
        if not isinstance(rule.chance, dict):
            takers = range(1, len(states)) if by_neighbours else [target]
            chances = dict.fromkeys(takers, read(rule.chance, *at))
        elif by_neighbours:
            chances = {state(s, states, *at, s): read(c, *at, s) for s, c in rule.chance.items()}
        else:
            raise InputError(f"gives a chance for each state, which needs `to: {NEIGHBOUR}`.", at)
        yield ParsedRule(source, chances, by_neighbours)

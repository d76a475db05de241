"""A declaration, with its equations parsed and its names checked."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import popsim.operators  # noqa: F401 (which makes them known to the parser)
from popsim.equations.operator import Scope
from popsim.equations.parse import KEYWORDS, parse
from popsim.equations.tree import Node, delayed_in, labels, spatial_in, substitute, walk
from popsim.errors import InputError, KeyPath, placed
from popsim.formats.names import match_name
from popsim.models import schema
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

    @property
    def populations(self) -> tuple[str, ...]:
        """The variables that are alive: all but an automaton's background."""
        return tuple(self.variables)[self.form == "automaton" :]

    @property
    def signed(self) -> tuple[str, ...]:
        """The variables that may be negative, such as a trait or a logarithm."""
        return tuple(name for name, v in self.variables.items() if v.min is None or v.min < 0)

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
        return {v: max((k for name, k in lags if name == v), default=0) for v in self.variables}


def check_name(name: str, taken: Collection[str], at: KeyPath) -> None:
    if not name.isidentifier():
        raise InputError(
            "is not a usable name. Use letters, digits and _, with a letter first.", at
        )
    if name in ("t", *KEYWORDS):
        raise InputError("has a meaning of its own in expressions. Choose another name.", at)
    if name in taken:
        raise InputError("is already the name of something else. Choose another.", at)


def build_model(data: Any, fallback_name: str) -> Model:
    model = _parsed(validate(schema.Declaration, data), fallback_name)
    if len(walk(model.expressions)) > MOST_OPERATIONS:
        key = {"map": "next", "flow": "rate", "automaton": "rules"}[model.form]
        raise InputError(f"has more than {MOST_OPERATIONS:,} operations. Simplify it.", (key,))
    return model


def _parsed(declared: schema.Declaration, fallback_name: str) -> Model:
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

    names: list[str] = []
    for section in ("state", "states", "params"):
        for name in getattr(declared, section):
            check_name(name, names, (section, name))
            names.append(name)
    readable = list(declared.params) if key == "rules" else names
    scope = Scope(
        names=(known := [*readable, "t", "x", "y"]),
        kernels=None if key == "rules" else list(declared.dispersal),
        delayed=None if key == "rules" else list(variables),
        continuous=key == "rate",
        of_state=(of_state := set(variables)),
        chance=key != "rate",
        any_case=False,
    )
    intermediates: dict[str, Node] = {}

    def read(written: str | float, *at: str | int) -> Node:
        return substitute(parse(written, scope, at), intermediates)

    for name, written in declared.let.items():
        check_name(name, [*names, "x", "y"], ("let", name))
        intermediates[name] = read(written, "let", name)
        known.append(name)
        if of_state.intersection(labels([intermediates[name]])):
            of_state.add(name)

    title = declared.name or fallback_name
    if key == "rules":
        rules = tuple(_rules(declared, list(variables), read))
        return Model(title, "automaton", variables, {}, rules, {}, declared)
    equations = {v: read(text, key, v) for v, text in _one_each(declared, key, variables).items()}
    checks = {
        name: parse(check.value, Scope(list(variables), any_case=False), ("checks", name, "value"))
        for name, check in declared.checks.items()
    }
    return Model(
        title, "map" if key == "next" else "flow", variables, equations, (), checks, declared
    )


def _one_each(declared: schema.Declaration, key: str, variables: Collection[str]) -> dict[str, Any]:
    with placed(key):
        written = respelled(getattr(declared, key), variables, "a state variable")
    for variable in variables:
        if variable not in written:
            raise InputError(f"has no equation for {variable}. Add one.", (key,))
    return {variable: written[variable] for variable in variables}


def _rules(declared: schema.Declaration, states: list[str], read: Any) -> Iterator[ParsedRule]:
    for section in ("dispersal", "checks"):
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

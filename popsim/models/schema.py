"""The keys of a model declaration."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from popsim.errors import InputError, placed
from popsim.validation import Number, Prose, Quantity, Section, read_by, to_quantity


class Variable(Section):
    """A state variable. Leaving the range from `min` to `max` earns a warning."""

    about: Prose = ""
    min: Number | None = 0
    max: Number | None = None


class Parameter(Section):
    """Refused outside `min` to `max`, unless `above` its bound, or unless one of `values`."""

    default: Quantity
    min: Number | None = None
    above: Number | None = None
    max: Number | None = None
    values: list[Number] | None = None
    about: Prose = ""


class Check(Section):
    """An expression of the state that has a valid range of its own."""

    value: Quantity
    min: Number | None = None
    max: Number | None = None
    about: Prose = ""


def _chance(value: Any) -> Any:
    if not isinstance(value, dict):
        return to_quantity(value)
    chances = {}
    for state, chance in value.items():
        with placed(state):
            chances[state] = to_quantity(chance)
    return chances


class Rule(Section):
    source: str = Field(alias="from")
    to: str
    chance: Annotated[
        float | str | dict[str, float | str], read_by(_chance, Quantity | dict[str, Quantity])
    ]


def _names(value: Any) -> Any:
    """`state: N` and `state: [N, P]` are short for mappings."""
    value = [value] if isinstance(value, str) else value
    if not isinstance(value, list):
        return value
    names = [str(item) for item in value]
    if len(set(names)) < len(names):
        raise InputError("lists a name twice. Keep one.")
    return dict.fromkeys(names)


def _short_for(key: str, written_as: Any) -> BeforeValidator:
    return BeforeValidator(
        lambda value: value if isinstance(value, dict) else {key: value},
        json_schema_input_type=written_as,
    )


Described = Annotated[Variable, _short_for("about", Variable | str | None)]
Variables = Annotated[
    dict[str, Described],
    BeforeValidator(_names, json_schema_input_type=dict[str, Described] | list[str] | str),
]


class Declaration(Section):
    """A map (`next`), a flow (`rate`) or an automaton (`states` and `rules`)."""

    name: Prose = ""
    about: Prose = ""
    state: Variables = Field({}, max_length=100)
    states: Variables = Field({}, max_length=100)
    params: dict[str, Annotated[Parameter, _short_for("default", Parameter | Quantity)]] = Field(
        {}, max_length=1000
    )
    dispersal: dict[str, Any] = {}
    let: dict[str, Quantity] = Field({}, max_length=1000)
    next: dict[str, Quantity] = {}
    rate: dict[str, Quantity] = {}
    rules: list[Rule] = Field([], max_length=1000)
    checks: dict[str, Check] = {}
    defaults: dict[str, Any] = {}

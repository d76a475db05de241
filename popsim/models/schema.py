"""The keys of a model declaration."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from popsim.errors import InputError, placed
from popsim.formats.names import fold
from popsim.validation import (
    FilePath,
    Flag,
    Number,
    Prose,
    Quantity,
    Section,
    Whole,
    not_a_list,
    read_by,
    short_for,
    shown,
    to_path,
    to_quantity,
    to_whole,
)

TABLE_KEYS = ("file", "column")
Entries = Quantity | list[Any] | dict[str, Any]


class Trait(Section):
    """A continuous trait, as the midpoints of equal cells."""

    low: Number = Field(alias="from")
    """Its least value."""
    high: Number = Field(alias="to")
    """Its greatest value."""
    cells: Whole = Field(100, ge=2)
    """Into how many classes it is cut."""

    @model_validator(mode="after")
    def _rises(self) -> "Trait":
        if not 0 < self.high - self.low < 1e300:
            raise InputError(f"must run from low to high, not from {self.low:g} to {self.high:g}.")
        return self


class ClassFile(Section):
    """A table with a row for each class."""

    file: FilePath


def _class_set(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, dict):
        section = ClassFile if "file" in map(fold, value) else Trait
        return section.model_validate(value, context=info.context)
    if not isinstance(value, list):
        if isinstance(to_quantity(value), str) or to_whole(value) < 1:
            raise InputError(
                "must be a list of names, a count from 1, {from: ..., to: ..., cells: ...} or "
                f"{{file: ...}}, not {shown(value)}."
            )
        return to_whole(value)
    for index, item in enumerate(value):
        if not isinstance(item, str | int | float) or not str(item).isprintable() or item == "":
            raise InputError(f"must be the name of a class, not {shown(item)}.", (index,))
        if fold(str(item)) in (*TABLE_KEYS, "shape"):
            raise InputError(f"cannot be {item}, which is a key of a spec. Rename it.", (index,))
    if not value:
        raise InputError("is empty. List its classes.")
    return list(_names(value))


def read_entries(value: Any, info: ValidationInfo, depth: int = 2) -> Any:
    """A number or an expression; or a list or a mapping of them by class, perhaps with a file."""
    if not depth or not isinstance(value, list | tuple | dict):
        return to_quantity(value)
    entries: dict[Any, Any] = {}
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        with placed(key):
            if depth == 2 and (word := fold(str(key))) in TABLE_KEYS:
                entries[word] = to_path(item, info) if word == "file" else str(item)
            else:
                entries[str(key)] = read_entries(item, info, depth - 1)
    return entries if isinstance(value, dict) else list(entries.values())


class Variable(Section):
    about: Prose = ""
    """What it is, for the labels of figures."""
    min: Number | None = 0
    """Going below this earns a warning. `null` allows negative values."""
    max: Number | None = None
    """Going above this earns a warning."""
    over: str | None = None
    """The set of classes for which it has a value each."""
    counts: Flag = False
    """Whether it is a number in each cell and not a density, so that its total is a sum."""


def _sets(value: Any) -> Any:
    names = value if isinstance(value, list) else [value]
    if not 1 <= len(names) <= 2 or not all(isinstance(name, str) for name in names):
        raise InputError(f"must name a set of classes, or two as [to, from], not {shown(value)}.")
    return value


class Parameter(Section):
    default: Annotated[Any, read_by(lambda value, info: read_entries(value, info), Entries)]
    """Its value, unless a spec gives another."""
    over: Annotated[Any, read_by(_sets, str | list[str])] = None
    """A set of classes, for a list; or two, `[to, from]`, for a matrix."""
    min: Number | None = None
    """A value below this is refused."""
    above: Number | None = None
    """A value that is not above this is refused."""
    max: Number | None = None
    """A value above this is refused."""
    values: list[Number] | None = None
    """Any value but these is refused."""
    about: Prose = ""
    """What it is, for `popsim models` and the labels of sliders."""

    @model_validator(mode="before")
    @classmethod
    def _file_as_default(cls, data: Any) -> Any:
        """`K: {file: k.tif}` is short for `K: {default: {file: k.tif}}`."""
        words = {fold(str(key)) for key in data} if isinstance(data, dict) else set()
        if "default" in words or not words & {"file", "files"}:
            return data
        own = {key: item for key, item in data.items() if fold(str(key)) in cls.model_fields}
        return {**own, "default": {key: item for key, item in data.items() if key not in own}}


class Check(Section):
    """An expression of the state that has a valid range of its own."""

    value: Quantity
    """An expression of the state, such as `X + Y`."""
    min: Number | None = None
    """Going below this earns a warning."""
    max: Number | None = None
    """Going above this earns a warning."""
    about: Prose = ""
    """What it is."""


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
    """The state of the sites that it applies to."""
    to: str
    """Their new state; or `neighbour`, for that of a neighbour."""
    chance: Annotated[
        float | str | dict[str, float | str], read_by(_chance, Quantity | dict[str, Quantity])
    ]
    """Its chance at an update. With `neighbour`, also one for each of their states."""


def _names(value: Any) -> Any:
    """`state: N` and `state: [N, P]` are short for mappings."""
    value = [value] if isinstance(value, str) else value
    if not isinstance(value, list):
        return value
    names = [str(item) for item in value]
    if len(set(names)) < len(names):
        raise InputError("lists a name twice. Keep one.")
    return dict.fromkeys(names)


Described = Annotated[Variable, short_for("about", Variable | str | None)]
Variables = Annotated[
    dict[str, Described],
    BeforeValidator(_names, json_schema_input_type=dict[str, Described] | list[str] | str),
]


class Declaration(Section):
    """A model in discrete time (`next`), in continuous time (`rate`), or an automaton."""

    name: Prose = ""
    """For titles and summaries."""
    about: Prose = ""
    """A line that says what it models."""
    classes: dict[
        str, Annotated[Any, read_by(_class_set, int | list[str | float] | Trait | ClassFile)]
    ] = Field({}, max_length=100)
    """Sets of stages, sizes or patches."""
    state: Variables = Field({}, max_length=100)
    """The variables: `[N, P]`, or each with a description or with its keys."""
    states: Variables = Field({}, max_length=100)
    """An automaton's states. The first is the background."""
    params: dict[
        str, Annotated[Parameter, short_for("default", Parameter | Quantity | list[Any])]
    ] = Field({}, max_length=1000)
    """The parameters, each with a value or with its keys."""
    dispersal: dict[str, Any] = {}
    """Kernels by name, for `disperse` and `move`."""
    let: dict[str, Annotated[Quantity, BeforeValidator(not_a_list)]] = Field({}, max_length=1000)
    """Named intermediate results, in order."""
    next: dict[str, Quantity] = {}
    """In discrete time: each variable's next value."""
    rate: dict[str, Quantity] = {}
    """In continuous time: each variable's rate of change."""
    rules: list[Rule] = Field([], max_length=1000)
    """An automaton's rules, in order."""
    checks: dict[str, Check] = {}
    """Expressions of the state that have a valid range of their own."""
    defaults: dict[str, Any] = {}
    """Any keys of a spec, for specs that leave them out."""

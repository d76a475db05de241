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
    high: Number = Field(alias="to")
    cells: Whole = Field(100, ge=2)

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
    """A state variable. Leaving the range from `min` to `max` earns a warning."""

    about: Prose = ""
    min: Number | None = 0
    max: Number | None = None
    over: str | None = None
    counts: Flag = False  # whether it is a number in each cell, and not a density


def _sets(value: Any) -> Any:
    names = value if isinstance(value, list) else [value]
    if not 1 <= len(names) <= 2 or not all(isinstance(name, str) for name in names):
        raise InputError(f"must name a set of classes, or two as [to, from], not {shown(value)}.")
    return value


class Parameter(Section):
    """Refused outside `min` to `max`, unless `above` its bound, or unless one of `values`."""

    default: Annotated[Any, read_by(lambda value, info: read_entries(value, info), Entries)]
    over: Annotated[Any, read_by(_sets, str | list[str])] = None
    min: Number | None = None
    above: Number | None = None
    max: Number | None = None
    values: list[Number] | None = None
    about: Prose = ""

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


Described = Annotated[Variable, short_for("about", Variable | str | None)]
Variables = Annotated[
    dict[str, Described],
    BeforeValidator(_names, json_schema_input_type=dict[str, Described] | list[str] | str),
]


class Declaration(Section):
    """A map (`next`), a flow (`rate`) or an automaton (`states` and `rules`)."""

    name: Prose = ""
    about: Prose = ""
    classes: dict[
        str, Annotated[Any, read_by(_class_set, int | list[str | float] | Trait | ClassFile)]
    ] = Field({}, max_length=100)
    state: Variables = Field({}, max_length=100)
    states: Variables = Field({}, max_length=100)
    params: dict[
        str, Annotated[Parameter, short_for("default", Parameter | Quantity | list[Any])]
    ] = Field({}, max_length=1000)
    dispersal: dict[str, Any] = {}
    let: dict[str, Quantity] = Field({}, max_length=1000)
    next: dict[str, Quantity] = {}
    rate: dict[str, Quantity] = {}
    rules: list[Rule] = Field([], max_length=1000)
    checks: dict[str, Check] = {}
    defaults: dict[str, Any] = {}

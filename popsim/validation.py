"""Checked sections of a document: pydantic, made strict about values and lenient about spelling."""

import ast
import functools
import inspect
import itertools
import math
import os
import re
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, Literal, TypeVar

import pydantic
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationInfo

from popsim.errors import InputError, KeyPath, placed
from popsim.formats.names import match_name, suggestion
from popsim.formats.numbers import MaybeThousands, parse_number
from popsim.formats.text import excerpt, tidy

_BUILDING = threading.RLock()  # pydantic builds a section on its first use, in one thread only
Checked = TypeVar("Checked", bound=BaseModel)
ELSEWHERE = re.compile(r"(?i)\s*(?:[a-z][a-z0-9+]+://|/vsi\w+[/?]|(?:netcdf|hdf[45]\w*|wms):)")
# In the place of a path: an array or a data frame from Python, which results hold themselves.
STORED = re.compile("stored:([0-9a-f]{64})")
TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
EXPECTED = {
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "too_short": "needs at least {min_length} item(s)",
    "too_long": "takes at most {max_length} item(s)",
    "dict_type": "must be a mapping, such as {{key: value}}",
    "list_type": "must be a list, such as [a, b]",
    "tuple_type": "must be a list, such as [a, b]",
    "string_type": "must be text",
}


def _describe_keys(schema: dict[str, Any], section: Any) -> None:
    for key, meaning in section.meanings().items():
        schema["properties"][key]["description"] = meaning


class Section(BaseModel):
    """A mapping with fixed keys. The docstring under each goes into the manual and the schema."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, defer_build=True, json_schema_extra=_describe_keys
    )

    @classmethod
    @functools.cache
    def keys(cls) -> tuple[str, ...]:
        return tuple(field.alias or name for name, field in cls.model_fields.items())

    @classmethod
    def meanings(cls) -> dict[str, str]:
        """By key. pydantic can read these docstrings too, but would at every start."""
        found = {}
        for section in reversed(cls.__mro__[: cls.__mro__.index(Section)]):
            for field, below in itertools.pairwise(_statements(section)):
                match field, below:
                    case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                        found[cls.model_fields[name].alias or name] = " ".join(text.split())
        return found

    @pydantic.model_validator(mode="before")
    @classmethod
    def _respell(cls, data: Any) -> Any:
        return respelled(data, cls.keys(), "a known key")


def _statements(section: type) -> list[ast.stmt]:
    """None if the class has no source, as one that was generated."""
    try:
        [definition] = ast.parse(inspect.getsource(section)).body
    except OSError:
        return []
    return getattr(definition, "body", [])


def respelled(data: Any, known: Collection[str], what: str) -> dict[str, Any]:
    """The mapping with each key as it is spelled in `known`. A key with nothing under it is {}."""
    if data is None:
        return {}
    if not isinstance(data, Mapping):
        example = next(iter(known), "key")
        raise InputError(f"must be a mapping, such as {{{example}: ...}}, not {shown(data)}.")
    result: dict[str, Any] = {}
    for written, value in data.items():
        if (key := written) not in known:
            with placed(written):
                key = match_name(str(written), known)
        if key is None:
            raise InputError(f"is not {what}. {suggestion(str(written), known)}", (written,))
        if key in result:
            raise InputError(f"gives {key} a second time. Keep one.", (written,))
        result[key] = value
    return result


def validate(section: type[Checked], data: Any, **context: Any) -> Checked:
    """The checked section, or an InputError for the first fault."""
    with explained(), _BUILDING:
        return section.model_validate(data, context=context)


@contextmanager
def explained() -> Iterator[None]:
    """Turns pydantic's first complaint into an InputError."""
    try:
        yield
    except pydantic.ValidationError as failure:
        fault = failure.errors()[0]
    else:
        return
    details = fault.get("ctx", {})
    if isinstance(details.get("error"), InputError):
        with placed(*fault["loc"]):
            raise details["error"]
    if fault["type"] == "missing":
        raise InputError("is missing. Add it.", fault["loc"])
    expected = EXPECTED[fault["type"]].format(**details) if fault["type"] in EXPECTED else None
    raise InputError(f"{expected or fault['msg']}, not {shown(fault['input'])}.", fault["loc"])


def plain(value: Any, only_given: bool = False) -> Any:
    """Checked sections as plain data again, with or without the defaults that were filled in."""
    if isinstance(value, BaseModel):
        return {
            field.alias or name: plain(getattr(value, name), only_given)
            for name, field in type(value).model_fields.items()
            if (name in value.model_fields_set if only_given else getattr(value, name) is not None)
        }
    if isinstance(value, dict):
        return {key: plain(item, only_given) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, only_given) for item in value]
    return value


def entries(data: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Plain data itself, and every value inside it, each with its path."""
    yield path, data
    if isinstance(data, dict | list):
        for key, item in data.items() if isinstance(data, dict) else enumerate(data):
            yield from entries(item, (*path, key))


def shown(value: Any) -> str:
    if value is None:
        return "nothing"
    return str(value).lower() if isinstance(value, bool) else excerpt(str(value))


def to_quantity(value: Any) -> float | str:
    """A finite number, or the text of an expression."""
    if isinstance(value, str):
        found = parse_number(value)
        return tidy(value).strip() if found is None else found
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1.797e308:
        raise InputError(f"must be a finite number, not {shown(value)}.")
    return value if isinstance(value, int) else float(value)


def not_a_list(value: Any) -> Any:
    """For a name that the user defines, who may take it for the place of a matrix."""
    if isinstance(value, list):
        advice = "Lists and matrices go under the model's `params`, and may hold expressions."
        raise InputError(f"cannot be a list. {advice}")
    return value


def to_number(value: Any) -> float:
    found = to_quantity(value)
    if isinstance(found, str):
        raise InputError(f"must be a number, not {shown(value)}.")
    return found


def to_whole(value: Any) -> int:
    found = to_number(value)
    if isinstance(parse_number(value) if isinstance(value, str) else value, MaybeThousands):
        raise InputError(
            f"is ambiguous: {found:.3f} could be {found:.0f} or {found:.0f}000. Write one."
        )
    if found != math.floor(found):
        raise InputError(f"must be a whole number, not {shown(value)}.")
    return int(found)


def to_flag(value: Any) -> bool:
    if str(value).lower() not in TRUTHS:
        raise InputError(f"must be true or false, not {shown(value)}.")
    return TRUTHS[str(value).lower()]


def to_choice(value: Any, choices: Collection[str]) -> str:
    found = match_name(str(value), choices)
    if found is None:
        raise InputError(f"cannot be {shown(value)}. {suggestion(str(value), choices)}")
    return found


def to_path(value: Any, info: ValidationInfo) -> str:
    """An absolute path, from one that is relative to the file in which it was written."""
    if not isinstance(value, str | os.PathLike) or not str(value) or "\0" in str(value):
        raise InputError(f"must be the path of a file, not {shown(value)}.")
    if ELSEWHERE.match(str(value)):
        cause = f"must be a file on this machine, and {shown(value)} is an address."
        raise InputError(f"{cause} Download or unpack it, and give its path.")
    if STORED.fullmatch(str(value)):
        return str(value)
    folder = (info.context or {}).get("folder", "")
    return os.path.abspath(os.path.join(folder, os.path.expanduser(value)))


def choice(*choices: str) -> PlainValidator:
    return read_by(lambda value: to_choice(value, choices), Literal[choices])


def read_by(read: Callable[..., Any], written_as: Any) -> PlainValidator:
    """A field with a reader of its own. `written_as` describes it in the JSON Schema."""
    return PlainValidator(read, json_schema_input_type=written_as)


def short_for(key: str, written_as: Any) -> BeforeValidator:
    """For a section that may be written as the value of its main key."""
    return BeforeValidator(
        lambda value: value if isinstance(value, dict) else {key: value},
        json_schema_input_type=written_as,
    )


Number = Annotated[float, BeforeValidator(to_number)]
Whole = Annotated[int, BeforeValidator(to_whole)]
Flag = Annotated[bool, BeforeValidator(to_flag)]
Quantity = Annotated[float | str, read_by(to_quantity, float | str)]
Prose = Annotated[str, BeforeValidator(lambda value: "" if value is None else str(value))]
FilePath = Annotated[str, BeforeValidator(to_path)]

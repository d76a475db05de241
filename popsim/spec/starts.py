"""Initial states, as a spec writes them."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Any, NamedTuple

from pydantic import ValidationInfo

from popsim.errors import InputError, KeyPath, placed
from popsim.formats.names import fold
from popsim.spec.layers.sections import File, Points
from popsim.spec.places import PerAxis, Site
from popsim.validation import Quantity, Section, choice, read_by, to_choice, to_quantity


class Block(Section):
    shape: Annotated[str, choice("block")]
    """An interval or a rectangle. Partly covered cells get their share."""
    value: Quantity = 1
    """The density inside it."""
    width: PerAxis
    """One number, or `[x, y]`."""
    center: PerAxis | None = None
    """One number, or `[x, y]`. By default the middle."""


class Point(Section):
    shape: Annotated[str, choice("point")]
    """One site."""
    value: Quantity = 1
    """The density there."""
    at: Site | None = None
    """The site. By default the middle one."""


class Random(Section):
    shape: Annotated[str, choice("random")]
    """A uniform draw in each cell."""
    low: Quantity = 0
    """The least density."""
    high: Quantity = 1
    """The greatest density."""


SHAPES: dict[str, type[Section]] = {"block": Block, "point": Point, "random": Random}


class ByClass(NamedTuple):
    """A list or a mapping by class that has been read already, since only the model can tell it."""

    items: Any


def _read_value(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, ByClass):
        return value.items
    if isinstance(value, dict):
        return File.model_validate(value, context=info.context)
    return to_quantity(value)


def _read_amount(value: Any) -> Any:
    return value.items if isinstance(value, ByClass) else to_quantity(value)


def read_start(value: Any, info: ValidationInfo) -> Any:
    keys = {fold(key): item for key, item in value.items()} if isinstance(value, dict) else None
    if keys is None or keys.keys() & {"file", "files"}:
        return _read_value(value, info)
    if "points" in keys:
        return Points.model_validate(value, context=info.context)
    if "shape" not in keys:
        raise InputError(f"needs a `shape` ({', '.join(SHAPES)}), a `file` or `points`. Add one.")
    with placed("shape"):
        section = SHAPES[to_choice(keys["shape"], SHAPES)]
    return section.model_validate(value)


def is_by_class(value: Any, names: Iterable[str]) -> bool:
    """Of a start, for classes with these names."""
    forms = {"shape", "file", "files", "points"} - set(map(fold, names))
    is_one_form = isinstance(value, dict) and not forms.isdisjoint(map(fold, value))
    return isinstance(value, list | tuple | dict) and not is_one_form


def keyed(value: list[Any] | dict[str, Any]) -> Iterator[tuple[Any, Any]]:
    return iter(value.items()) if isinstance(value, dict) else enumerate(value)


def parts(start: Any, at: KeyPath) -> list[tuple[KeyPath, Any]]:
    """A start itself; or if it is given by class, that of each class. Each comes with its key."""
    if not isinstance(start, list | dict):
        return [(at, start)]
    return [((*at, key), part) for key, part in keyed(start)]


Classed = list[Any] | dict[str, Any]
Value = Annotated[float | str | File, read_by(_read_value, float | str | File)]
Parameter = Annotated[Any, read_by(_read_value, float | str | File | Classed)]
Amount = Annotated[Any, read_by(_read_amount, float | str | Classed)]
AnyStart = float | str | File | Points | Block | Point | Random
Start = Annotated[Any, read_by(read_start, AnyStart | Classed)]

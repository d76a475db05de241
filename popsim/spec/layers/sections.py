"""The keys under which a spec names a raster, a stack, a series or a table of places."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, model_validator

from popsim.errors import InputError, placed
from popsim.formats.names import fold
from popsim.formats.numbers import parse_number
from popsim.validation import (
    FilePath,
    Number,
    Quantity,
    Section,
    Whole,
    choice,
    read_by,
    shown,
    to_path,
    to_quantity,
    to_whole,
)

OTHER = "other"
METHODS = ("mean", "sum", "mode", "nearest", "bilinear")


def _read_text(value: Any) -> str:
    if isinstance(value, dict | list) or value is None:
        raise InputError(f"must be a name, not {shown(value)}.")
    return str(value)


def _read_crs(value: Any) -> str:
    text = _read_text(value).strip()
    return f"EPSG:{text}" if text.isdigit() else "auto" if fold(text) == "auto" else text


def _read_band(value: Any) -> int | str:
    if isinstance(value, str) and parse_number(value) is None:
        return value
    if (band := to_whole(value)) < 1:
        raise InputError(f"cannot be {band}: bands count from 1, as in GDAL and R.")
    return band


class BandRange(Section):
    first: Whole = Field(1, alias="from", ge=1)
    last: Whole | None = Field(None, alias="to", ge=1)


def _read_bands(value: Any) -> Any:
    if isinstance(value, dict):
        return BandRange.model_validate(value)
    if isinstance(value, list | tuple) and value:
        return list(map(_read_band, value))
    if not isinstance(value, str) or fold(value) != "all":
        raise InputError(f"must be all, a list of bands or {{from: 1, to: 9}}, not {shown(value)}.")
    return "all"


def code_of(text: str) -> str | None:
    """In one spelling, so that 41 and 41.0 are one class. None if it is no code."""
    if (number := parse_number(text)) is not None:
        return f"{number:.15g}"
    return OTHER if fold(text) == OTHER else None


def _read_classes(value: Any, info: ValidationInfo) -> dict[str, Any]:
    value = {"file": value} if isinstance(value, str) else value
    if not isinstance(value, dict) or not value:
        raise InputError("must give each code a value, as in {41: 2, other: 0}, or name a table.")
    classes: dict[str, Any] = {}
    for key, item in value.items():
        with placed(key):
            if (word := fold(str(key))) in ("file", "column", "sheet"):
                classes[word] = to_path(item, info) if word == "file" else _read_text(item)
            elif (code := code_of(str(key))) is None:
                raise InputError("is not a code. Write the raster's number, or other.")
            elif code in classes:
                raise InputError("is given a second time. Keep one.")
            else:
                classes[code] = to_quantity(item)
    return classes


Text = Annotated[str, read_by(_read_text, str | float)]
Crs = Annotated[str, read_by(_read_crs, str | int)]


class File(Section):
    """A raster; a stack of them, with `bands` or `files`; or, with `column`, a series."""

    file: FilePath | None = None
    """The path of a raster or a table."""
    files: Annotated[list[FilePath], Field(min_length=1)] | None = None
    """Several rasters, one for each step."""
    variable: Text | None = None
    """Which one, in a NetCDF file."""
    band: Annotated[int | str, read_by(_read_band, int | str)] | None = None
    """Which one: a name, or a number from 1. A NetCDF file's times are its bands."""
    bands: Annotated[Any, read_by(_read_bands, Literal["all"] | list[int | str] | BandRange)] = None
    """One for each step: `all`, a list, or `{from: 13, to: 24}`."""
    column: Text | None = None
    """A table's column, which has a number for each step."""
    sheet: Text | None = None
    """Which one, in a workbook. By default the first that holds anything."""
    every: Annotated[Number, Field(gt=0)] | None = None
    """For how many steps each layer or row holds. By default 1."""
    after: Annotated[str, choice("hold", "repeat")] | None = None
    """What to do when they run out. By default a longer run is refused."""
    classes: Annotated[Any, read_by(_read_classes, str | dict[str, float | str])] = None
    """A value for each land-cover code, as in `{41: 2, other: 0}`; or a table of them."""
    resample: Annotated[str, choice(*METHODS)] | None = None
    """How to fit it to the grid."""
    crs: Crs | None = None
    """The reference system that it is in, if it gives none or a wrong one."""

    @model_validator(mode="after")
    def _keys_agree(self) -> "File":
        if not self.file and not self.files:
            raise InputError("is missing. Add it.", ("file",))
        for one, other in (("file", "files"), ("band", "bands")):
            if getattr(self, one) and getattr(self, other):
                raise InputError(f"cannot stand beside `{one}`. Keep one of them.", (other,))
        unused = (
            {}
            if self.changes
            else dict.fromkeys(("every", "after"), "`bands`, `files` or `column`")
        )
        if self.is_series:
            of_rasters = ("files", "variable", "band", "bands", "resample", "crs")
            unused |= dict.fromkeys(of_rasters, "a raster, and `column` reads a table")
        elif "file" not in (self.classes or ()):
            unused |= dict.fromkeys(("column", "sheet"), "a table")
        for key in (key for key in unused if getattr(self, key)):
            raise InputError(f"goes only with {unused[key]}. Remove it.", (key,))
        return self

    @property
    def paths(self) -> list[str]:
        return self.files or [str(self.file)]

    @property
    def is_series(self) -> bool:
        return self.column is not None and not self.classes

    @property
    def changes(self) -> bool:
        """From step to step."""
        return bool(self.is_series or self.files or self.bands)


class Mask(File):
    edge: Annotated[str, choice("absorbing", "reflecting")] | None = None
    """Only for a mask: what happens to those who would leave it. By default as `boundary`."""


class Points(Section):
    points: FilePath
    """The path of a table of occurrences."""
    value: Quantity = 1
    """What each adds to its cell: a number, an expression or a column."""
    sheet: Text | None = None
    """Which one, in a workbook."""
    crs: Crs | None = None
    """The reference system of its `x` and `y`, if that is not the grid's."""

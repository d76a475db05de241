"""The values that one key takes, as a spec or `--vary` writes them."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field, model_validator

from popsim.errors import InputError
from popsim.formats.names import fold
from popsim.formats.numbers import check_points, parse_number
from popsim.formats.text import excerpt, tidy
from popsim.formats.yaml.document import parse_value
from popsim.metrics.outcomes import objects
from popsim.validation import ELSEWHERE, STORED, Flag, Number, Section, Whole

TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")
MOST_RUNS = 10_000_000
ROUNDED_AT_ONCE = 65_536  # values of a range, so that a long one is not held several times over
FORMS = "Write a list (2,3,4) or FROM:TO:NUM (2:4:21)."


class Interval(Section):
    low: Number = Field(alias="from")
    """The first value."""
    high: Number = Field(alias="to")
    """The last value."""
    log: Flag = False
    """Space the logarithms evenly, and not the values."""

    @model_validator(mode="after")
    def _has_a_length(self) -> Interval:
        if self.log and min(self.low, self.high) <= 0:
            raise InputError("is logarithmic, so `from` and `to` must be above 0.")
        if not abs(float(self.high) - self.low) < np.inf:
            raise InputError("is too wide for a number to hold. Narrow it.")
        return self

    def at(self, shares: np.ndarray) -> np.ndarray:
        """The values that lie these shares of the way along."""
        low, high = np.log([self.low, self.high]) if self.log else (self.low, self.high)
        values = low + shares * (high - low)
        least, greatest = sorted([self.low, self.high])
        return np.clip(np.exp(values) if self.log else values, least, greatest)


class Range(Interval):
    num: Whole = Field(ge=1)
    """How many values, with both ends among them."""

    @model_validator(mode="after")
    def _has_both_ends(self) -> Range:
        if self.num > MOST_RUNS:
            raise InputError(f"has more values than the limit of {MOST_RUNS:,} runs. Use fewer.")
        if self.num == 1 and self.low != self.high:
            raise InputError("asks for 1 value, but has two ends. NUM counts the values: raise it.")
        if self.num > 1 and self.low == self.high:
            raise InputError("ends where it starts. Change one of the ends.")
        return self

    def values(self) -> np.ndarray:
        """As NumPy spaces them, but 0.8 where that gives 0.7999999999999999."""
        values = (np.geomspace if self.log else np.linspace)(self.low, self.high, self.num)
        for start in range(1, self.num - 1, ROUNDED_AT_ONCE):
            self._round(values[start : min(start + ROUNDED_AT_ONCE, self.num - 1)])
        return values

    def _round(self, values: np.ndarray) -> None:
        """In place, to ten figures, where that is a matter of round-off."""
        size = values if self.log else max(abs(self.low), abs(self.high))
        with np.errstate(all="ignore"):
            unit = 10.0 ** np.clip(9 - np.floor(np.log10(size)), 0, 22)
            short = np.rint(values * unit) / unit + 0.0
        near = np.abs(short - values) <= (16 if self.log else 2) * np.spacing(size)
        values[near] = short[near]


def parse_values(text: str) -> Any:
    """What follows the = of `--vary`, in the form that a spec gives it: a list or a range."""
    text = tidy(text).strip()
    if not text:
        raise InputError(f"has no values. {FORMS}")
    if ":" in text and not re.search(r"[{\['\"/\\]", text):
        return _parse_range(text)
    if re.fullmatch(r"[-+]?[1-9],[0-9]{3}", text):
        one, two = text.replace(",", ""), text.replace(",", ", ")
        raise InputError(
            f"is ambiguous: {text} could be one number or two. Write {one} or '{two}'."
        )
    if ";" in text and not re.search(r"[{\['\"]", text):
        parts = [part.strip() for part in text.rstrip(";").split(";")]
        if any("," in part and parse_number(part) is None for part in parts):
            raise InputError("separates values with both commas and semicolons. Use just one.")
        check_points(parts, semicolons=True)
        return [part if "," in part else _parsed(part) for part in parts]
    values = _parsed(f"[{text}]")
    whole = len(values) == 1 and (isinstance(values[0], list) or is_range(values[0]))
    return values[0] if whole else values


def is_range(value: Any) -> bool:
    return isinstance(value, dict) and any(fold(key) in ("from", "to", "num") for key in value)


def _parsed(text: str) -> Any:
    try:
        return parse_value(text, "")
    except InputError as error:
        raise InputError(error.cause) from None


def _parse_range(text: str) -> dict[str, Any]:
    parts = [part.strip() for part in text.split(":")]
    log = fold(parts[-1]) == "log"
    if len(parts) - log != 3:
        raise InputError(f"is not a range. {FORMS}")
    if "," in parts[2] or ("," in parts[0] and "," not in parts[1]):
        raise InputError(f"is ambiguous: a comma may be a decimal one, or start a list. {FORMS}")
    check_points(parts[:2])
    low, high, num = numbers = [parse_number(part) for part in parts[:3]]
    if None in numbers:
        raise InputError(f"has {excerpt(parts[numbers.index(None)])} where a number goes. {FORMS}")
    if num is None or num < 1 or num % 1:
        cause = f"ends in {parts[2]}, but the last part is how many values there are, not a step."
        raise InputError(f"{cause} {FORMS}")
    return {"from": low, "to": high, "num": num, "log": log}


def to_column(values: Sequence[Any] | np.ndarray) -> np.ndarray:
    """Integers or floats if the values are all numbers, and otherwise objects."""
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "if":
        column = values.astype(np.int64 if values.dtype.kind == "i" else float, copy=False)
    else:
        items = values.tolist() if isinstance(values, np.ndarray) else values
        if not set(map(type, items)) <= {int, float}:
            check_points(item for item in items if isinstance(item, str))
            items = [_number_if_one(item) for item in items]
        kinds = set(map(type, items))
        huge = int in kinds and any(type(item) is int and abs(item) >= 2**63 for item in items)
        if huge or not kinds <= {int, float}:
            return objects(items)
        column = np.array(items, np.int64 if kinds == {int} else float)
    if not np.isfinite(column).all():
        raise InputError(f"must be finite numbers, not {column[~np.isfinite(column)][0]}.")
    return column


def _number_if_one(value: Any) -> Any:
    number = parse_number(value) if isinstance(value, str) else None
    return value if number is None else number


def with_full_paths(value: Any, key: str | int, folder: str) -> Any:
    """The value of `key`, with the files that it names no longer relative to `folder`."""
    if isinstance(value, dict):
        return {name: with_full_paths(item, name, folder) for name, item in value.items()}
    if isinstance(value, list):
        return [
            with_full_paths(item, "file" * (fold(str(key)) == "files"), folder) for item in value
        ]
    # A parameter may be called points or classes, and hold an expression.
    is_table = fold(str(key)) in ("points", "classes") and str(value).lower().endswith(TABLES)
    is_path = isinstance(value, str) and value and (fold(str(key)) == "file" or is_table)
    if is_path and "\0" not in value and not (ELSEWHERE.match(value) or STORED.match(value)):
        return os.path.abspath(os.path.join(folder, os.path.expanduser(value)))
    return value

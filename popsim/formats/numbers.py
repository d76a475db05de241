"""One number, written with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable

from popsim.errors import InputError
from popsim.formats.limits import NUMBER_CHARACTERS
from popsim.formats.text import excerpt, tidy

NUMBER = re.compile(r"[-+]?(?:[0-9]++(?:[.,][0-9]++|\.)?|[.,][0-9]++)(?:[eE][-+]?[0-9]++)?")
_THOUSANDS_OR_DECIMAL = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_GROUPED = re.compile(
    r"(?P<whole>[-+]?[1-9][0-9]{0,2}(?P<mark>[,. '_])[0-9]{3}(?:(?P=mark)[0-9]{3})*+)"
    r"(?:(?!(?P=mark))[.,](?P<fraction>[0-9]++))?"
)
_POINT_OR_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}")
_WHOLE_OR_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}\.000")


class MaybeThousands(float):
    """Written like `10.000`. As a count, that is more likely ten thousand than ten."""


def parse_number(text: str) -> int | float | None:
    """The finite number that `text` is, or None if it is something else, such as an expression.

    A point is always a decimal point. A comma is one too, except where it may as well separate
    thousands (`1,000`). That is refused, and so are groups that may be a list (`100,200,300`).
    """
    text = tidy(text).strip()
    if _THOUSANDS_OR_DECIMAL.fullmatch(text):
        decimal = text.replace(",", ".").rstrip("0").rstrip(".")
        whole = text.replace(",", "")
        raise InputError(
            f"is ambiguous: {text} could be {decimal} or {whole}. Write the one that you mean."
        )
    if NUMBER.fullmatch(text):
        return plain_number(text.replace(",", "."))
    if (joined := ungrouped(text)) is None:
        return None
    if "'" in text or "_" in text:
        return plain_number(joined)
    raise InputError(
        f"is ambiguous: {excerpt(text)} could be one number or several. "
        f"For one number write {excerpt(joined)}."
    )


def check_points(texts: Iterable[str], semicolons: bool = False) -> None:
    """Refuse `1.500` among the numbers of one list, if their writer may group thousands by points.

    As in a table, decimal commas suggest that. So do `semicolons` between the numbers, unless
    another point is surely a decimal one.
    """
    numbers = [typed for text in texts if NUMBER.fullmatch(typed := tidy(text).strip())]
    doubts = {text: None for text in numbers if _POINT_OR_THOUSANDS.fullmatch(text)}
    has_points = any("." in text and text not in doubts for text in numbers)
    if doubts and (any("," in text for text in numbers) or (semicolons and not has_points)):
        raise InputError(f"has a doubtful number. {decimals_or_thousands(next(iter(doubts)))}")


def decimals_or_thousands(text: str) -> str:
    """The cause and the fix, for a number such as `1.500` or `1,500`."""
    mark = text[-4]
    return (
        f"{text} is ambiguous: its {mark} could mark decimals or thousands. Write "
        f"{text}0 for decimals, or {text.replace(mark, '')} for thousands."
    )


def ungrouped(text: str) -> str | None:
    """`1234.5` for `1.234,5`, `1,234.5` or `1 234,5`; None if `text` has no groups of thousands."""
    if not (grouped := _GROUPED.fullmatch(text)):
        return None
    whole = grouped["whole"].replace(grouped["mark"], "")
    return f"{whole}.{grouped['fraction']}" if grouped["fraction"] else whole


def plain_number(text: str) -> int | float:
    """The value of digits with an optional sign, point and exponent, if float64 can hold it."""
    if len(text) > NUMBER_CHARACTERS:
        raise InputError(f"is a number of more than {NUMBER_CHARACTERS} digits. Round it.")
    value = float(text)
    if math.isinf(value):
        raise InputError(f"is too large: {excerpt(text)} is beyond the limit of 1.8e308.")
    if _WHOLE_OR_THOUSANDS.fullmatch(text):
        return MaybeThousands(value)
    return int(text) if text.lstrip("+-").isdigit() else value

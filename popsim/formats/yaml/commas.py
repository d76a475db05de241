"""Commas inside brackets, where a decimal comma would pass for a separator without a word."""

import itertools
import re
from typing import NamedTuple

from popsim.formats.text import excerpt, tidy


class Item(NamedTuple):
    """A list item's unquoted text (else ""), and whether just a comma parts it from the last."""

    text: str
    tight: bool


_ENDS_WHOLE = re.compile(r"(?<![\w.])(?<![0-9.][eE][-+])[0-9]++$")
_STARTS_WHOLE = re.compile(r"[0-9]++(?!\.)")
_WHOLE = re.compile(r"[-+]?[0-9]+")
_RUN_TOGETHER = re.compile(r"[-+]?[0-9.]++(?:[eE][-+]?[0-9]++)?(?: *+;| ++-?\.?[0-9])")


def could_be_decimal(left: str, right: str) -> bool:
    """Whether the comma in `left,right` has digits on both sides that could be one number."""
    return bool(_STARTS_WHOLE.match(right) and _ENDS_WHOLE.search(left))


def cut_expression(text: str) -> str | None:
    """The cause, if unquoted `text` inside brackets is the first piece of `max(1, 2)`."""
    if text.count("(") <= text.count(")"):
        return None
    return (
        f"is cut off after {excerpt(text)} because inside [ ] or {{ }} a comma ends a value. "
        'Close each ( and quote the whole expression, as in "max(1, 2)".'
    )


def ambiguous_list(items: list[Item], is_json: bool) -> str | None:
    """The cause, if a list in brackets may hold decimal commas.

    A comma between digits separates, as in `[2,3,4]` and `[0,5]`, unless something speaks against
    it: a leading zero after it (`[0,05]`), spaces after other commas (`[0,5, 0,7]`), or whole
    numbers that go both up and down (`[0,5,0,7]`). Programs write the last kind, so JSON may.
    """
    texts = [tidy(item.text) for item in items]
    for text in texts:
        if _RUN_TOGETHER.match(text):
            return (
                f"has numbers parted by a space or a semicolon ({excerpt(text)}). "
                "Separate them with commas and use decimal points, as in [1.5, 2.5]."
            )
    tight = [item.tight for item in items] + [False]
    doubtful = [
        n for n in range(1, len(items)) if tight[n] and could_be_decimal(*texts[n - 1 : n + 1])
    ]
    if not doubtful:
        return None
    unordered = not is_json and _goes_up_and_down(texts)
    for n in doubtful:
        lone_pair = len(items) > 2 and not tight[n - 1] and not tight[n + 1]
        if unordered or lone_pair or re.match("0[0-9]", texts[n]):
            left, right = excerpt(texts[n - 1]), excerpt(texts[n])
            return (
                f"is ambiguous: {left},{right} could be one number with a comma in it, or two. "
                "Use decimal points and a space after each comma, as in [0.5, 0.7] or [0, 5]."
            )
    return None


def doubtful_argument(texts: list[str]) -> int | None:
    """Which argument of `min` or `max` may be the decimals of the one before it, if any may.

    `texts` keep their spaces. As in a list, the comma separates unless something speaks against it.
    Two plain numbers beside a formula do too, since one of them would have no effect.
    """
    plain = [bool(_WHOLE.fullmatch(text.strip())) for text in texts]
    spaced = any(text.startswith(" ") for text in texts[1:])
    for n in range(1, len(texts)):
        if could_be_decimal(*texts[n - 1 : n + 1]):
            needless = 1 < sum(plain) < len(plain)
            unordered = all(plain) and _goes_up_and_down([text.strip() for text in texts])
            if spaced or needless or unordered or re.match("0[0-9]", texts[n]):
                return n
    return None


def _goes_up_and_down(texts: list[str]) -> bool:
    if any("." in text for text in texts):  # this writer uses decimal points
        return False
    pairs = list(itertools.pairwise(int(text) for text in texts if _WHOLE.fullmatch(text)))
    return any(a < b for a, b in pairs) and any(a > b for a, b in pairs)

"""What an unquoted YAML value means, by the core schema of YAML 1.2."""

import math
import re

from popsim.formats.numbers import plain_number
from popsim.formats.text import tidy

Scalar = str | int | float | bool | None

_WORDS: dict[str, Scalar] = {
    **dict.fromkeys(["", "~", "null", "Null", "NULL"]),
    **dict.fromkeys(["true", "True", "TRUE"], True),
    **dict.fromkeys(["false", "False", "FALSE"], False),
    **dict.fromkeys([".nan", ".NaN", ".NAN"], math.nan),
    **dict.fromkeys([".inf", ".Inf", ".INF", "+.inf", "+.Inf", "+.INF"], math.inf),
    **dict.fromkeys(["-.inf", "-.Inf", "-.INF"], -math.inf),
}
_DECIMAL = re.compile(r"[-+]?(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++)(?:[eE][-+]?[0-9]++)?")


def resolve(text: str) -> Scalar:
    """Null, a boolean, a decimal number, or else the text itself.

    Hexadecimal and octal stay text: here `0x10` is more likely a size or a slip than sixteen.
    """
    if text in _WORDS:
        return _WORDS[text]
    typed = tidy(text)
    return plain_number(typed) if _DECIMAL.fullmatch(typed) else text

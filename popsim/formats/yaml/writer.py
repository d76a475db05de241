"""Plain data as tidy YAML that reads back exactly.

PyYAML's writer quotes by YAML 1.1, and leaves bare the odd spaces that the loader cleans away.
"""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from popsim.formats.text import INVISIBLE

_WIDTH = 80
_LONGEST_SIMPLE_KEY = 1000  # YAML wants a ? before a key of over 1024 characters
_PLAIN = re.compile(r"(?:[\w(/]|-(?=[\w(]))[\w .,+*/^()<>-]*(?<! )")
# What popsim, or a reader of YAML 1.1, might take for something other than text.
_NOT_TEXT = re.compile(r"null|true|false|yes|no|on|off|[-+\d._ ,e]*|-?0[xob]\w*", re.IGNORECASE)
_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\t": "\\t"}


def dump(data: Any) -> str:
    """YAML for mappings with text keys, lists, text, numbers, booleans and None."""
    lines = _block(data, "") if _is_filled(data) else [_inline(data, in_flow=True)]
    return "".join(line + "\n" for line in lines)


def _is_filled(value: Any) -> bool:
    return isinstance(value, Mapping | list | tuple) and len(value) > 0


def _block(data: Any, indent: str) -> Iterator[str]:
    if not isinstance(data, Mapping):
        for item in data:
            if (line := _one_line(f"{indent}- ", item)) is not None:
                yield line
            else:
                first, *rest = _block(item, indent + "  ")
                yield from (f"{indent}- {first.lstrip(' ')}", *rest)
        return
    for key, value in data.items():
        label = _text(str(key), in_flow=False)
        if len(label.encode()) > _LONGEST_SIMPLE_KEY:
            yield f"{indent}? {label}"
            label = ""
        if (line := _one_line(f"{indent}{label}: ", value)) is not None:
            yield line
        else:
            yield f"{indent}{label}:"
            yield from _block(value, indent + "  ")


def _one_line(start: str, value: Any) -> str | None:
    """The entry on one line, unless it is long or holds a mapping."""
    if not _is_filled(value):
        return start + _inline(value, in_flow=False)
    children = value.values() if isinstance(value, Mapping) else value
    if any(isinstance(child, Mapping) and child for child in children):
        return None
    line = start + _inline(value, in_flow=True)
    return line if len(line) <= _WIDTH else None


def _inline(value: Any, in_flow: bool) -> str:
    match value:
        case None:
            return "null"
        case bool():
            return str(value).lower()
        case int():
            return str(int(value))
        case float():
            return _float(float(value))
        case str():
            return _text(value, in_flow)
        case Mapping():
            entries = (f"{_text(str(k), True)}: {_inline(v, True)}" for k, v in value.items())
            return "{" + ", ".join(entries) + "}"
        case list() | tuple():
            return "[" + ", ".join(_inline(item, True) for item in value) + "]"
    raise TypeError(f"{type(value).__name__} is not plain data")


def _float(value: float) -> str:
    if not math.isfinite(value):
        return repr(value).replace("inf", ".inf").replace("nan", ".nan")
    # YAML 1.1 readers need the point in 1.0e-05.
    return repr(value) if "." in repr(value) else repr(value).replace("e", ".0e")


def _text(text: str, in_flow: bool) -> str:
    plain = _PLAIN.fullmatch(text) and (text == "e" or not _NOT_TEXT.fullmatch(text))
    if in_flow and re.search(r"[,()]|^-?[\d.]\S* +-?[\d.]", text):
        plain = False
    return text if plain else '"' + "".join(map(_escaped, text)) + '"'


def _escaped(letter: str) -> str:
    if letter in _ESCAPES:
        return _ESCAPES[letter]
    if letter.isprintable() and letter not in INVISIBLE:
        return letter
    return f"\\u{ord(letter):04x}" if ord(letter) <= 0xFFFF else f"\\U{ord(letter):08x}"

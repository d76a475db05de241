"""A YAML or JSON document that remembers the line of each key."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from popsim.errors import InputError, KeyPath
from popsim.formats.names import fold
from popsim.formats.text import tidy
from popsim.formats.yaml.loader import load


@dataclass(frozen=True)
class Document:
    """Plain data (None if the text is empty), the file's name, and each key's line, from 1."""

    data: Any
    name: str
    lines: Mapping[KeyPath, int]

    def locate(self, error: InputError) -> InputError:
        """The error, placed at as much of its key as this document holds."""
        if error.where:
            return error
        found: KeyPath = ()
        where, value = self.name, self.data
        for wanted in error.at:
            key = _written_key(value, wanted)
            if key is None:
                break
            found, value = (*found, key), value[key]
            if found in self.lines:
                where = f"{self.name}:{self.lines[found]}"
        return InputError(error.cause, error.at, where)


def _written_key(value: Any, wanted: str | int) -> str | int | None:
    if isinstance(value, list):
        return next((index for index in range(len(value)) if str(index) == str(wanted)), None)
    if not isinstance(value, dict):
        return None
    if wanted in value:
        return wanted
    folded = fold(str(wanted))
    return next((key for key in value if fold(key) == folded), None)


def parse_document(text: str, name: str) -> Document:
    """Read YAML 1.2 or JSON. Any text gives a Document or an InputError that names the line."""
    data, lines = load(text, name)
    return Document(data, name, lines)


def parse_value(text: str, name: str) -> Any:
    """Read one value from the command line, such as `2`, `reflecting` or `[0, 10]`."""
    if not text.strip():
        raise InputError("has no value. Write one after the =.", where=name)
    if tidy(text).split()[:1] == ["-"]:
        raise InputError("starts with a lone -. Write -2 or [2, 3].", where=name)
    try:
        return load(text, name)[0]
    except InputError as error:
        raise InputError(error.cause, error.at, name) from None

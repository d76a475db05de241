"""What the user wrote: a document, and the changes made to it from outside."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from popsim.errors import InputError, Notice
from popsim.formats.names import fold
from popsim.formats.yaml.document import Document, parse_value
from popsim.spec.inputs import Inputs


@dataclass(frozen=True)
class Override:
    """One key's new value. `where` names its origin in messages, as in "--set r=3"."""

    key: str
    value: Any
    where: str = ""
    folder: str = ""  # what a path in the value is relative to; by default the current folder


def parse_override(text: str) -> Override:
    key, equals, value = text.partition("=")
    where = f"--set {text}"
    if not equals or not key.strip():
        raise InputError("is not of the form KEY=VALUE. Write, say, --set r=3.", where=where)
    return Override(key.strip(), parse_value(value, where), where)


@dataclass(frozen=True)
class Source:
    document: Document
    folder: str  # what paths in the document are relative to
    overrides: tuple[Override, ...] = ()
    inputs: Inputs = field(default_factory=Inputs)
    notices: tuple[Notice, ...] = ()  # about where it came from

    def changed(self, *overrides: Override) -> Source:
        return replace(self, overrides=(*self.overrides, *overrides))

    def locate(self, error: InputError) -> InputError:
        """Blame the last override that touches the faulty key, or else the document's line."""
        at = [fold(str(part)) for part in error.at]
        for override in reversed(self.overrides):
            key = [fold(part) for part in override.key.split(".")]
            if len(key) == 1 and at[:1] in (["params"], ["define"]) and key != at[:1]:
                key = [at[0], *key]
            shared = min(len(key), len(at))
            if at and override.where and not error.where and key[:shared] == at[:shared]:
                return InputError(error.cause, error.at, override.where)
        return self.document.locate(error)

    @contextmanager
    def locating(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self.locate(error) from None

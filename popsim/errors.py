"""What popsim tells a user when something is wrong."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

KeyPath = tuple[str | int, ...]
log = logging.getLogger("popsim")


def dotted(path: KeyPath) -> str:
    """("events", 0, "at") as a user writes it: events.0.at."""
    return ".".join(map(str, path))


class PopsimError(Exception):
    """A failure whose message is all that a user needs. The command line exits with 1."""

    exit_status = 1


class InputError(PopsimError, ValueError):
    """Bad input. The command line exits with 2.

    It reads "`where`: `at` `cause`", as in "wave.yaml:4: params.r must be at least 0". Code that
    knows only the key gives `at`; the document that holds the key fills in `where`.
    """

    exit_status = 2

    def __init__(self, cause: str, at: KeyPath = (), where: str = "") -> None:
        super().__init__(cause, at, where)
        self.cause = cause
        self.at = at
        self.where = where

    def __str__(self) -> str:
        sentence = f"{dotted(self.at)} {self.cause}" if self.at else self.cause
        return f"{self.where}: {sentence}" if self.where else sentence


@contextmanager
def placed(*at: str | int, where: str | None = None) -> Iterator[None]:
    """Errors raised inside concern this key of the input `where`.

    One that names an input itself stands. Without `where` it is quoted, so that both are named.
    """
    try:
        yield
    except InputError as error:
        if not error.where:
            raise InputError(error.cause, (*at, *error.at), where or "") from None
        raise InputError(f"cannot be used. {error}", at) if where is None else error from None


@dataclass(frozen=True)
class Notice:
    """A warning that travels with a result: a stable code for scripts, a message for people."""

    code: str
    message: str

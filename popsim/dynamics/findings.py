"""What a metric returns."""

from dataclasses import dataclass
from typing import Any

from popsim.errors import Notice


@dataclass(frozen=True)
class Findings:
    """Results by name, as plain Python. None or absent is null, and a notice says why."""

    values: dict[str, Any]
    notices: tuple[Notice, ...] = ()


def unmeasured(code: str, message: str) -> Findings:
    return Findings({}, (Notice(code, message),))

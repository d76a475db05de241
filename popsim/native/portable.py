"""Functions that Python runs as they stand, and that routines can call too.

They are written with numbers, flat arrays and a record, so one text serves as machine code and as
its reference. Marking them needs no Numba: `programs` compiles them.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
MARKED: list[Callable[..., Any]] = []


def portable(function: Function) -> Function:
    MARKED.append(function)
    return function


def flattened(record: dict[str, Any]) -> dict[str, Any]:
    """A record's values as a routine sees them: each array as one row of the same memory."""
    return {
        k: v.reshape(-1, copy=False) if isinstance(v, np.ndarray) else v for k, v in record.items()
    }

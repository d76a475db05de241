"""An operator that is one compiled routine, and the context that the routine reads."""

from __future__ import annotations

import functools
import hashlib
from pathlib import Path

import numpy as np

from popsim.native.loader import Routine, routine_from_source


class Compiled:
    """`run(context, source, target)` of the module popsim.space.routines.`name`.

    The context holds `fields` in order, as that module numbers them: whole numbers as they are,
    and arrays by address.
    """

    def __init__(self, name: str, **fields: int | np.ndarray) -> None:
        self.fields = fields  # keeps the arrays alive
        self.context = np.array(
            [
                field.ctypes.data if isinstance(field, np.ndarray) else field
                for field in fields.values()
            ],
            dtype=np.int64,
        )
        self.routine = _load(name)
        self.native = self.routine.address, self.context.ctypes.data

    def apply(self, source: np.ndarray, target: np.ndarray) -> None:
        self.routine.call(self.native[1], source.ctypes.data, target.ctypes.data)


def aligned_zeros(*shape: int) -> np.ndarray:
    """Floats that start on a cache line, so that no load of eight of them straddles two."""
    count = int(np.prod(shape))
    spare = np.zeros(count + 8)
    first = -spare.ctypes.data % 64 // 8
    return spare[first : first + count].reshape(shape)


@functools.cache
def _load(name: str) -> Routine:
    folder = Path(__file__).with_name("routines")
    # Machine code is cached by its source, which therefore has to name the lanes it was built on.
    lanes = hashlib.sha256((folder / "lanes.py").read_bytes()).hexdigest()
    return routine_from_source(f"{(folder / f'{name}.py').read_text('utf-8')}# {lanes}\n", "run")

"""A compiled routine with its record, ready to be called from Python or from another routine."""

import ctypes
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from popsim.native.loader import load
from popsim.native.records import checker, pack


class Routine:
    """`function` of `source`, with `record` as its first argument. May raise `CannotCompile`."""

    def __init__(self, source: str, function: str, /, **record: Any) -> None:
        self._code, self._record = load(source, function), record
        self._words = pack(self._code.address, self._code.record, record)
        self.address, self._check = self._words.ctypes.data, checker(self._code.parameters, record)

    def __call__(self, *arguments: Any) -> Any:
        """Checks the arguments, and frees the GIL while the routine runs."""
        return self.bind(*arguments)()

    def bind(self, *arguments: Any) -> Callable[..., Any]:
        """Checks the arrays once, for many calls while they last. Numbers after them can wait."""
        return partial(self._code.call, self.address, *self._check(*arguments))


class Callback:
    """A Python function of `count` addresses, which compiled code calls as it would a routine.

    An exception cannot cross compiled code. It sets `halted` instead, and `confirm` raises it.
    """

    def __init__(self, function: Callable[..., Any], count: int, halted: np.ndarray) -> None:
        # Not attributes: a cycle through `self` would keep the fields until the next collection.
        endings: list[BaseException | None] = []

        def call(_: int, *addresses: int) -> int:
            try:
                function(*addresses)
                endings.append(None)
            except BaseException as failure:
                endings.append(failure)
                halted[0] = 1
            return 0

        self._endings, self._call = endings, ctypes.CFUNCTYPE(*[ctypes.c_int64] * (count + 2))(call)
        self.address = ctypes.addressof(self._call)  # of the pointer to its code

    def confirm(self, calls: int) -> None:
        """Raise whatever kept it from finishing that many calls since the last time."""
        endings, self._endings[:] = self._endings[:], []
        for failure in filter(None, endings):
            raise failure
        if len(endings) < calls:  # ctypes swallows a Ctrl-C that arrives just as a call starts
            raise KeyboardInterrupt

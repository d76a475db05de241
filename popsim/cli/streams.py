"""Standard streams that are closed or full must not cost a result, nor be mistaken for its file."""

import errno
import io
import os
import select
import sys
from typing import Any, TextIO

from popsim.cli.messages import say

STDIN, STDOUT, STDERR = range(3)


class _Outlet(io.FileIO):
    """After its first failure it drops whatever it is given."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        while self.failure is None:
            try:
                if (written := super().write(data)) is not None:
                    return written
                select.select([], [self], [])  # our parent has made it non-blocking
            except OSError as error:
                self.failure = error
                if self.fileno() == STDOUT:
                    _lose_output(error)
        return len(data)


def _lose_output(error: OSError) -> None:
    if isinstance(error, BrokenPipeError):  # the reader, such as `head`, has had enough
        raise error
    cause = "it is closed" if error.errno == errno.EBADF else error.strerror
    say(f"Standard output cannot be written ({cause}). Files are not affected.")


def guard_streams() -> None:
    """For the rest of the process. Streams that a caller has put in their place are left alone."""
    for number in (STDIN, STDOUT, STDERR):
        try:
            os.fstat(number)
        except OSError:
            # Or the next file that is opened gets this number, and with it whatever is printed.
            access = os.O_WRONLY if number == STDERR else os.O_RDONLY
            os.set_inheritable(os.open(os.devnull, access), True)
    if sys.stdin is None:
        sys.stdin = open(STDIN, closefd=False)  # noqa: SIM115
    if sys.stderr is sys.__stderr__:
        sys.stderr = _guarded(STDERR, sys.stderr.encoding if sys.stderr else "utf-8", True)
    if sys.stdout is sys.__stdout__:
        unbuffered = getattr(sys.stdout, "write_through", False)
        sys.stdout = _guarded(STDOUT, "utf-8", unbuffered or os.isatty(STDOUT))


def output_was_lost() -> bool:
    outlet = getattr(getattr(sys.stdout, "buffer", None), "raw", None)
    return isinstance(outlet, _Outlet) and outlet.failure is not None


def _guarded(number: int, encoding: str, by_line: bool) -> TextIO:
    buffer = io.BufferedWriter(_Outlet(number, "w", closefd=False))
    return io.TextIOWrapper(buffer, encoding, "backslashreplace", line_buffering=by_line)

"""Standard streams that are closed or full must not cost a result, nor be mistaken for its file."""

import errno
import io
import os
import sys
from typing import Any, TextIO

from popsim.cli.messages import say
from popsim.system import streams
from popsim.system.streams import STDERR, STDIN, STDOUT


class _Outlet(io.FileIO):
    """After its first failure it drops whatever it is given."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        while self.failure is None:
            try:
                if (written := super().write(data)) is not None:
                    return written
                streams.wait_for_room(self)
            except OSError as error:
                self.failure = error
                if self.fileno() == STDOUT:
                    _lose_output(error)
        return len(data)


def _lose_output(error: OSError) -> None:
    if streams.reader_has_left(error):
        raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE))
    cause = "it is closed" if error.errno == errno.EBADF else error.strerror
    say(f"Standard output cannot be written ({cause}). Files are not affected.")


def guard_streams() -> None:
    """For the rest of the process. Streams that a caller has put in their place are left alone."""
    streams.hold_closed_streams()
    if sys.stdin is None:
        sys.stdin = open(STDIN, closefd=False)  # noqa: SIM115
    if _needs_guard(sys.stderr, sys.__stderr__):
        sys.stderr = _guarded(STDERR, sys.stderr.encoding if sys.stderr else "utf-8", True)
    if _needs_guard(sys.stdout, sys.__stdout__):
        # A terminal gets what it can show. Files and pipes get UTF-8 on every system.
        is_terminal = os.isatty(STDOUT) and sys.stdout is not None
        by_line = is_terminal or getattr(sys.stdout, "write_through", False)
        sys.stdout = _guarded(STDOUT, sys.stdout.encoding if is_terminal else "utf-8", by_line)


def _needs_guard(stream: TextIO | None, original: TextIO | None) -> bool:
    return stream is original and not streams.is_windows_console(stream)


def output_was_lost() -> bool:
    outlet = getattr(getattr(sys.stdout, "buffer", None), "raw", None)
    return isinstance(outlet, _Outlet) and outlet.failure is not None


def _guarded(number: int, encoding: str, by_line: bool) -> TextIO:
    buffer = io.BufferedWriter(_Outlet(number, "w", closefd=False))
    return io.TextIOWrapper(buffer, encoding, "backslashreplace", line_buffering=by_line)

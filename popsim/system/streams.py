"""Standard input, output and error, as each system has them."""

import errno
import io
import os
import select
import sys
from typing import Any

STDIN, STDOUT, STDERR = range(3)


def is_open(number: int) -> bool:
    try:
        os.fstat(number)
    except OSError:
        return False
    return True


def hold_closed_streams() -> None:
    """Or the next file that is opened gets such a number, and with it whatever is printed.

    Writing to standard output still fails afterwards, so that its loss is noticed.
    """
    for number in (STDIN, STDOUT, STDERR):
        if not is_open(number):
            access = os.O_WRONLY if number == STDERR else os.O_RDONLY
            os.set_inheritable(os.open(os.devnull, access), True)


def is_windows_console(stream: Any) -> bool:
    """Python sends text there whole. Plain bytes would be shown in the console's code page."""
    buffer = getattr(stream, "buffer", None)
    return isinstance(getattr(buffer, "raw", buffer), getattr(io, "_WindowsConsoleIO", ()))


def wait_for_room(stream: io.FileIO) -> None:
    """Where the parent process has made a pipe non-blocking."""
    select.select([], [stream], [])


def reader_has_left(error: OSError) -> bool:
    """As `head` does when it has had enough. Windows reports that as an invalid argument."""
    return isinstance(error, BrokenPipeError) or (
        sys.platform == "win32" and error.errno == errno.EINVAL
    )

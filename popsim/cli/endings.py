"""However a command ends, the user gets a message and an exit status, and never a traceback."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

import click

from popsim.cli.messages import say
from popsim.cli.streams import output_was_lost
from popsim.errors import PopsimError
from popsim.system.signals import BROKEN_PIPE_STATUS, Interrupted, handling_stops, repeat_stop

CLICKS_OWN = (click.ClickException, click.exceptions.Exit, click.Abort)
RETRY_SECONDS = 0.01  # by when a finaliser or a callback has returned


@contextlib.contextmanager
def explained() -> Iterator[None]:
    stops: list[int] = []

    def stop(number: int) -> None:
        stops.append(number)
        raise Interrupted(number)

    try:
        with handling_stops(stop):
            try:
                yield
            finally:
                sys.stdout.flush()
    except CLICKS_OWN:
        if not output_was_lost():
            raise
    except (Exception, KeyboardInterrupt) as error:
        # Interrupted while it is imported, a library may raise an error of its own instead.
        disguised = stops and not isinstance(error, KeyboardInterrupt)
        raise SystemExit(_explain(Interrupted(stops[0]) if disguised else error)) from None
    if output_was_lost():
        raise SystemExit(1)


def _explain(error: BaseException) -> int:
    """Say what happened, and return the exit status."""
    status = 1
    if isinstance(error, BrokenPipeError):
        return BROKEN_PIPE_STATUS
    if isinstance(error, PopsimError):
        message, status = str(error), error.exit_status
    elif isinstance(error, KeyboardInterrupt):
        message = f"Interrupted. {getattr(error, 'advice', '')}".strip()
        status = 128 + getattr(error, "number", signal.SIGINT)
    elif isinstance(error, MemoryError):
        message = "Out of memory. Use fewer cells, or ask for more memory."
    elif isinstance(error, OSError) and error.errno:  # the system's own, and so not a fault of ours
        message = f"{error.filename or 'Input or output failed'}: {error.strerror}."
    else:
        from popsim.system.crash_report import report

        message = report(error)
    say(message)
    return status


@contextlib.contextmanager
def catching_unraisable() -> Iterator[None]:
    """For exceptions that reach no caller: those in threads, finalisers and callbacks from C."""

    def in_thread(event: Any) -> None:
        if isinstance(event.exc_value, Exception):
            _explain(event.exc_value)

    def unraisable(event: Any) -> None:
        if isinstance(event.exc_value, Interrupted):  # it would be lost, so ask again
            again = threading.Timer(RETRY_SECONDS, repeat_stop, [event.exc_value.number])
            again.start()
        else:
            in_thread(event)

    earlier = threading.excepthook, sys.unraisablehook
    threading.excepthook, sys.unraisablehook = in_thread, unraisable
    try:
        yield
    finally:
        threading.excepthook, sys.unraisablehook = earlier

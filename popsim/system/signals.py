"""Requests to stop: Ctrl-C, and the signals that schedulers send before they kill a job."""

import _thread
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STOPS = tuple(
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGBREAK")  # the last is Windows's Ctrl-Break
    if hasattr(signal, name)
)
BROKEN_PIPE_STATUS = 141  # what a shell reports of a program that SIGPIPE has ended


class Interrupted(KeyboardInterrupt):
    """The command line exits with 128 plus the signal's number."""

    def __init__(self, number: int, advice: str = "") -> None:
        super().__init__(number, advice)
        self.number, self.advice = number, advice


class CancellableThread(threading.Thread):
    """Signals reach only the main thread. This one stops at its next `check_cancelled`."""

    cancelled = False


def check_cancelled() -> None:
    if getattr(threading.current_thread(), "cancelled", False):
        raise KeyboardInterrupt


def repeat_stop(number: int) -> None:
    """From any thread. On Windows `os.kill` would end the process at once."""
    if sys.platform == "win32":
        _thread.interrupt_main(signal.Signals(number))
    else:
        os.kill(os.getpid(), number)


@contextmanager
def handling_stops(handle: Callable[[int], None]) -> Iterator[None]:
    """Only the main thread can handle signals; in any other this does nothing."""
    numbers = STOPS if threading.current_thread() is threading.main_thread() else ()
    earlier = [signal.signal(number, lambda received, _: handle(received)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, earlier, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextmanager
def holding_stops() -> Iterator[None]:
    """Requests to stop wait until the block ends."""
    held: list[int] = []
    try:
        with handling_stops(held.append):
            yield
    finally:
        for number in held[:1]:
            signal.raise_signal(number)

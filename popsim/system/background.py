"""Long calls into a library, made on another thread so that this one can still answer signals."""

import os
import sys
import threading
from collections.abc import Callable
from concurrent import futures
from typing import Any, TypeVar

WAIT_SECONDS = 0.1
THREAD_NAME = "popsim background"
Result = TypeVar("Result")


def start(work: Callable[..., Result], *arguments: Any) -> futures.Future[Result]:
    """Python waits for the thread before it exits, since the library may be using its memory."""
    future: futures.Future[Result] = futures.Future()

    def run() -> None:
        try:
            future.set_result(work(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name=THREAD_NAME, daemon=False).start()
    return future


def finished(work: Callable[..., Result], *arguments: Any) -> futures.Future[Result]:
    """As `start`, but on this thread, for work that is known to be brief."""
    future: futures.Future[Result] = futures.Future()
    future.set_result(work(*arguments))
    return future


def finishes_soon(future: futures.Future[Any]) -> bool:
    return future.done() or bool(futures.wait([future], WAIT_SECONDS).done)


def exit_if_busy(status: int) -> None:
    """End the process now, and not when the background work has ended."""
    if any(thread.name == THREAD_NAME for thread in threading.enumerate()):
        sys.stderr.flush()
        os._exit(status)

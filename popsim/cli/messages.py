"""Standard error: messages and progress. Standard output is kept for results."""

import contextlib
import logging
import re
import sys
from collections.abc import Callable, Iterator

CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Text from a spec must not be able to send commands to a terminal."""
    return CONTROL.sub(" ", text)


def say(message: str) -> None:
    with contextlib.suppress(OSError):
        if "tqdm" in sys.modules:
            sys.modules["tqdm"].tqdm.write(printable(message), file=sys.stderr)
        else:
            print(printable(message), file=sys.stderr, flush=True)


class MessageHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info and record.exc_info[1]:  # which a server has caught, and only logged
            from popsim.system.crash_report import report

            say(report(record.exc_info[1]))
        else:
            say(record.getMessage())


@contextlib.contextmanager
def progress(total: int, unit: str) -> Iterator[Callable[[int], object]]:
    """Gives a function to call with the number done. Only a terminal gets a bar."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, delay=0.5, leave=False) as bar:
        yield lambda done: bar.update(done - bar.n)


@contextlib.contextmanager
def activity(unit: str) -> Iterator[Callable[[str, int], object]]:
    """As `progress`, for work of unknown length. Its function also takes what is being done."""
    if not sys.stderr.isatty():
        yield lambda stage, done: None
        return
    from tqdm import tqdm

    with tqdm(
        bar_format=f"{{desc}} [{{n:,}} {unit}, {{elapsed}}]", delay=0.5, leave=False, miniters=0
    ) as line:

        def report(stage: str, done: int) -> None:
            line.set_description_str(printable(stage), refresh=False)
            line.update(max(done - line.n, 0))

        yield report

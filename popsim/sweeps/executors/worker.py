"""A local worker process: it reads `Work` and then tasks, and answers each with a block.

Both directions are pickles on pipes that only its parent holds.
"""

import os
import pickle
import queue
import sys
import threading
from typing import Any, BinaryIO

from popsim.system.processes import pipes_to_parent
from popsim.system.signals import handling_stops
from popsim.system.streams import reader_has_left


def main() -> None:
    try:
        _serve()
    except Exception as error:
        from popsim.system.crash_report import report

        print(report(error), file=sys.stderr, flush=True)
    finally:
        os._exit(1)  # not by way of Python's shutdown, which would wait for the listener's pipe


def _serve() -> None:
    questions, answers = pipes_to_parent()
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(questions, inbox), daemon=True).start()

    def answer(message: Any) -> None:
        try:
            pickle.dump(message, answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
        except OSError as error:
            if reader_has_left(error):
                os._exit(0)
            raise

    # Schedulers signal every process of a job. What to do about it is for the parent to decide.
    with handling_stops(lambda number: None):
        from popsim.sweeps.work import perform  # slow, so not before the parent is watched

        work = pickle.loads(inbox.get())
        answer("ready")
        while True:
            answer(perform(work, inbox.get()))


def _listen(questions: BinaryIO, inbox: queue.SimpleQueue[Any]) -> None:
    """The pipe closes when the parent ends, however it does, and so this process ends too."""
    try:
        while True:
            inbox.put(pickle.load(questions))
    except (EOFError, pickle.UnpicklingError):
        os._exit(0)
    finally:
        os._exit(1)

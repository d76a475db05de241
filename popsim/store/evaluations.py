"""The answers that a fit under way has had from its model, kept so that a kill loses none.

A fit asks the same questions in the same order each time. So it resumes by starting again, with
the answers read from here until they run out. A record is 4 bytes of the question's CRC-32, and
then the answer as 64-bit floats. From the first question that differs, as it may in another
release or on another processor, the rest is worked out anew.
"""

import os
import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import IO

import numpy as np

from popsim.errors import log
from popsim.store.checkpoint import CHECKPOINT
from popsim.store.journal import append_record, records
from popsim.store.recording import Array
from popsim.store.workspace import Workspace

EVALUATIONS = "evaluations"


class Evaluations:
    def __init__(self, file: IO[bytes], sync_seconds: float) -> None:
        self.file, self.sync_seconds, self.synced = file, sync_seconds, time.monotonic()
        self.earlier: Iterator[bytes] | None = records(file)
        self.end = 0  # of the records that have been used

    def __call__(self, question: np.ndarray, work: Callable[[], np.ndarray]) -> np.ndarray:
        mark = zlib.crc32(question.astype("<f8").tobytes()).to_bytes(4, "little")
        if self.earlier:
            if (record := next(self.earlier, b"")).startswith(mark):
                self.end = self.file.tell()
                return np.frombuffer(record, "<f8", offset=len(mark)).copy()
            self.earlier = None
            self.file.truncate(self.file.seek(self.end))
        answer = work()
        append_record(self.file, mark + answer.astype("<f8").tobytes())
        if time.monotonic() - self.synced >= self.sync_seconds:
            os.fsync(self.file.fileno())
            self.synced = time.monotonic()
        return answer


@contextmanager
def evaluations(
    workspace: Workspace, arrays: Mapping[str, Array], sync_seconds: float
) -> Iterator[Evaluations]:
    """`arrays` are those of the best fit's run, for which the workspace is left ready."""
    is_resumed = bool(workspace.offsets)
    workspace.open_container(arrays)
    with (workspace.folder / EVALUATIONS).open("a+b" if is_resumed else "w+b") as file:
        workspace.make_resumable()
        workspace.closing.close()  # the container is laid out, and that run opens it for itself
        if is_resumed:
            log.info("Resuming the fit.")
        found = Evaluations(file, sync_seconds)
        yield found
    # A checkpoint of that run is of use only if every answer was as before.
    if not found.earlier or not (workspace.folder / CHECKPOINT).exists():
        (workspace.folder / CHECKPOINT).unlink(missing_ok=True)
        workspace.offsets = {}

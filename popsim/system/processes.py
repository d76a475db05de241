"""A worker process, and the pair of pipes between it and its parent."""

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import BinaryIO

from popsim.system.streams import STDERR, STDIN, STDOUT, is_open


def start_worker(command: Sequence[str], environment: Mapping[str, str]) -> subprocess.Popen[bytes]:
    """Out of the reach of Ctrl-C, since what to do about that is for its parent to decide."""
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NO_WINDOW  # and so a console of its own
    return subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=STDERR if is_open(STDERR) else subprocess.DEVNULL,
        env=os.environ | environment,
        start_new_session=True,
        creationflags=flags,
    )


def pipes_to_parent() -> tuple[BinaryIO, BinaryIO]:
    """For a worker to read and to write. They are taken off its standard input and output.

    A library that prints would garble an answer. And on Windows a library that is being loaded
    looks at standard input, which makes it wait for as long as another thread is reading there.
    """
    questions, answers = os.fdopen(os.dup(STDIN), "rb"), os.fdopen(os.dup(STDOUT), "wb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), STDIN)
    os.dup2(STDERR, STDOUT)
    return questions, answers

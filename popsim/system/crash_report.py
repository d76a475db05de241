"""Faults in popsim itself. The user gets one line, and a private file gets the details."""

from __future__ import annotations

import contextlib
import os
import platform
import shlex
import sys
import tempfile
import time
import traceback
from dataclasses import dataclass

from popsim.errors import Notice
from popsim.system import machine
from popsim.system.cache import private_folders
from popsim.version import VERSION

FAULT = "This is a fault in popsim"
LONGEST_SUMMARY = 200
LIBRARIES = ("click", "h5py", "llvmlite", "matplotlib", "numba", "numpy", "pydantic", "scipy")

_saved: dict[str, str] = {}  # each report by its origin: a sweep may meet a fault a million times


@dataclass(frozen=True)
class Crash(Notice):
    """An unexpected exception as plain text, which a worker can send home to be saved."""

    origin: str  # the same whenever one fault happens again
    details: str

    @classmethod
    def of(cls, error: BaseException) -> Crash:
        summary = " ".join(traceback.format_exception_only(error)[0].split())[:LONGEST_SUMMARY]
        frames = traceback.walk_tb(error.__traceback__)
        origin = repr([type(error), *((frame.f_code.co_filename, line) for frame, line in frames)])
        return cls("failed", summary, origin, "".join(traceback.format_exception(error)))

    def reported(self) -> Notice:
        """The line for the user, once the details are saved."""
        if not os.path.exists(path := _saved.get(self.origin, "")):
            path = _saved[self.origin] = _save(self.details)
        where = f"Its details are in {path}" if path else "Its details could not be saved anywhere"
        return Notice(self.code, f"{FAULT} ({self.message}); please report it. {where}")


def report(error: BaseException) -> str:
    return Crash.of(error).reported().message


def _save(details: str) -> str:
    """The file's path; or nothing, if not even the temporary or the current folder takes it."""
    text = f"{_circumstances()}\n\n{details}".encode(errors="backslashreplace")
    prefix = time.strftime("popsim-fault-%Y%m%d-%H%M%S-")
    for folder in (*private_folders(), None, os.curdir):
        with contextlib.suppress(OSError):
            handle, path = tempfile.mkstemp(".txt", prefix, folder)  # only its owner can read it
            try:
                with os.fdopen(handle, "wb") as file:
                    file.write(text)
            except OSError:
                os.unlink(path)
                raise
            return path
    return ""


def _circumstances() -> str:
    lines = [f"command: {shlex.join(sys.orig_argv)}", f"popsim {VERSION}"]
    lines.append(f"python {platform.python_version()} on {platform.platform()}")
    return "\n".join([*lines, *map(" ".join, machine.versions(*LIBRARIES).items())])

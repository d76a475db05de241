"""The per-user folder of generated source and machine code.

Every entry is named by a hash of all that went into it, written under a temporary name and then
renamed, and carries a checksum. Jobs that race to fill the cache write the same bytes, and a
damaged entry is simply compiled again.
"""

from __future__ import annotations

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import tempfile
from pathlib import Path

CHECKSUM_BYTES = 32


@functools.cache
def folder() -> Path:
    """The first private, writable place; failing all, one that lasts as long as this process."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    choices = [
        os.environ.get("POPSIM_CACHE_DIR"),
        os.path.join(home, "popsim") if os.path.isabs(home) else None,
        os.path.join(tempfile.gettempdir(), f"popsim-{user}"),
    ]
    for choice in filter(None, choices):
        with contextlib.suppress(OSError):
            os.makedirs(choice, mode=0o700, exist_ok=True)
            status = os.stat(choice)
            # Whoever can write here can make us run their code.
            private = os.name == "nt" or (status.st_uid == user and not status.st_mode & 0o002)
            if private and os.access(choice, os.W_OK):
                return Path(choice)
    scratch = tempfile.mkdtemp(prefix="popsim-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    return Path(scratch)


def read(name: str) -> bytes | None:
    """An entry's contents, or None if it is missing or damaged."""
    try:
        stored = (folder() / name).read_bytes()
    except OSError:
        return None
    checksum, contents = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
    return contents if hashlib.sha256(contents).digest() == checksum else None


def write(name: str, contents: bytes) -> None:
    write_plain(name, hashlib.sha256(contents).digest() + contents)


def write_plain(name: str, contents: bytes) -> None:
    """Store a file if that is possible: a full or unwritable cache only costs time."""
    with contextlib.suppress(OSError):
        handle, temporary = tempfile.mkstemp(dir=folder(), suffix=".partial")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(contents)
            os.replace(temporary, folder() / name)
        finally:
            Path(temporary).unlink(missing_ok=True)

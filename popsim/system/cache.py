"""The per-user folder of generated source and machine code.

Every entry is named by a hash of all that went into it, written under a temporary name and then
renamed, and carries a checksum. Jobs that race to fill the cache write the same bytes, and a
damaged entry is simply compiled again.
"""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path

import platformdirs

from popsim.errors import log
from popsim.system.files import write_atomically

CHECKSUM_BYTES = 32


@functools.cache
def folder() -> Path:
    """The first private, writable place; failing all, one that lasts as long as this process."""
    if (chosen := next(private_folders(), None)) is None:
        chosen = Path(tempfile.mkdtemp(prefix="popsim-"))
        atexit.register(shutil.rmtree, chosen, ignore_errors=True)
    if (asked := os.environ.get("POPSIM_CACHE_DIR")) and Path(asked) != chosen:
        advice = "It must be a folder that you own, and only you can write to (chmod go-w)."
        log.info("POPSIM_CACHE_DIR is passed over for %s. %s", chosen, advice)
    return chosen


def private_folders() -> Iterator[Path]:
    """The places that can be used, the best first. Each is made if it is not there."""
    for choice in _choices():
        try:
            os.makedirs(choice, mode=0o700, exist_ok=True)  # private whatever the umask
            usable = _is_private(os.stat(choice)) and os.access(choice, os.W_OK | os.X_OK)
        except OSError:
            continue
        if usable:
            yield Path(choice)


def _choices() -> Iterator[str]:
    if asked := os.environ.get("POPSIM_CACHE_DIR"):
        yield asked
    with contextlib.suppress(OSError, RuntimeError):  # there may be no home folder
        if os.path.isabs(usual := platformdirs.user_cache_dir("popsim", appauthor=False)):
            yield usual
    with contextlib.suppress(OSError):  # there may be no temporary folder
        yield os.path.join(tempfile.gettempdir(), f"popsim-{_user() or 0}")


def _user() -> int | None:
    """None on Windows, where home and the temporary folder are the user's own."""
    return os.getuid() if hasattr(os, "getuid") else None


def _is_private(status: os.stat_result) -> bool:
    """Whoever can write to the cache can make us run their code."""
    if (user := _user()) is None:
        return True
    return status.st_uid == user and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def read(name: str) -> bytes | None:
    """An entry's contents, or None if it is missing, damaged or open to others."""
    try:
        with (folder() / name).open("rb") as file:
            # The folder may have been shared once, or swapped by one who can write above it.
            stored = file.read() if _is_private(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    checksum, contents = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
    return contents if hashlib.sha256(contents).digest() == checksum else None


def write(name: str, contents: bytes) -> None:
    write_plain(name, hashlib.sha256(contents).digest() + contents)


def write_plain(name: str, contents: bytes) -> None:
    """Store a file if that is possible: a full or unwritable cache only costs time."""
    with contextlib.suppress(OSError):
        write_atomically(folder() / name, contents, mode=0o600)

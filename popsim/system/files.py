"""Files on any system: written whole or not at all, or read and written in place."""

import os
import secrets
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path, PurePath, PurePosixPath, PureWindowsPath
from typing import IO

# On Windows a virus scanner or a syncing client holds a new file open for a moment.
RENAME_TRIES, RENAME_PAUSE_SECONDS = (20 if sys.platform == "win32" else 1), 0.1
_SEEKING = threading.Lock()  # where a read or a write cannot be given its offset


def write_atomically(
    path: Path, write: bytes | Callable[[IO[bytes]], object], mode: int = 0o666
) -> None:
    """A kill leaves either the old file or the new. An OSError names `path`."""
    temporary = path.with_name(f".popsim-{secrets.token_hex(6)}.part")
    try:
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(write) if isinstance(write, bytes) else write(file)
            file.flush()
            os.fsync(file.fileno())
        rename(temporary, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if os.path.exists(temporary):
            temporary.unlink()


def rename(source: Path, target: Path) -> None:
    """In one step, and over any file that has the name. Windows refuses while either is open."""
    for tries_left in reversed(range(RENAME_TRIES)):
        try:
            source.replace(target)
            return
        except PermissionError as error:
            if not tries_left:
                cause = f"{error.strerror}. If another program has it open, close it there"
                raise PermissionError(error.errno, cause, str(target)) from None
        time.sleep(RENAME_PAUSE_SECONDS)


def path_from_any_system(text: str) -> PurePath:
    """A full path in a result, which may have been written on Windows or not."""
    is_from_windows = PureWindowsPath(text).drive and not text.startswith("/")
    return PureWindowsPath(text) if is_from_windows else PurePosixPath(text)


def open_in_place(path: Path, emptied: bool) -> int:
    """A handle for `read_at` and `write_at`. Unless it is binary, Windows changes line endings."""
    flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0) | (os.O_TRUNC if emptied else 0)
    return os.open(path, flags, 0o666)


def read_at(handle: int, offset: int, count: int) -> bytes:
    if hasattr(os, "pread"):
        return os.pread(handle, count, offset)
    with _SEEKING:
        os.lseek(handle, offset, os.SEEK_SET)
        return os.read(handle, count)


def write_at(handle: int, offset: int, data: memoryview) -> None:
    while data:
        if hasattr(os, "pwrite"):
            written = os.pwrite(handle, data, offset)
        else:
            with _SEEKING:
                os.lseek(handle, offset, os.SEEK_SET)
                written = os.write(handle, data)
        offset, data = offset + written, data[written:]


def start_writing_out(handle: int) -> None:
    """Has the disk start on what is waiting, so that the last sync has little left to do."""
    if sys.platform == "linux" and hasattr(os, "posix_fadvise"):
        os.posix_fadvise(handle, 0, 0, os.POSIX_FADV_DONTNEED)


def size_on_disk(path: Path) -> int:
    """Less than its length, where a file may have holes."""
    status = path.stat()
    if sys.platform == "win32":
        return status.st_size
    return status.st_blocks * 512

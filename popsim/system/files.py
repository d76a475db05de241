"""Files that appear whole, or not at all."""

import os
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import IO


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
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if os.path.exists(temporary):
            temporary.unlink()

"""One writer for each result."""

from __future__ import annotations

import contextlib
import fcntl
import os
import re
import socket
from collections.abc import Iterator
from pathlib import Path

from popsim.errors import PopsimError

HOLDER = re.compile(r"process (\d+) on (\S+)(?:, SLURM job (\d+), restart (\d+))?")


@contextlib.contextmanager
def locked(path: Path, output: Path) -> Iterator[None]:
    """The system frees this lock when its holder dies, however that happens."""
    with path.open("a+b", buffering=0) as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            busy = os.fstat(lock.fileno()).st_nlink == 0  # its holder has just finished
        except BlockingIOError:
            busy = True
        except OSError:  # Lustre and NFS can be mounted without locks
            busy = None
        holder = os.pread(lock.fileno(), 1000, 0).decode(errors="replace").strip()
        if _may_be_running(holder) if busy is None else busy:
            raise PopsimError(
                f"{output}: another job ({holder or 'just started'}) is writing it. Wait for "
                f"that, or choose another -o. If no such job is left, delete {path}."
            )
        try:
            with contextlib.suppress(OSError):  # a full disk is reported by the work itself
                lock.truncate(0)
                lock.write(f"{_this_process()}\n".encode())
            yield
        finally:
            with contextlib.suppress(OSError):
                lock.truncate(0)


def _this_process() -> str:
    job, restart = os.environ.get("SLURM_JOB_ID"), os.environ.get("SLURM_RESTART_COUNT", "0")
    within = f", SLURM job {job}, restart {restart}" if job else ""
    return f"process {os.getpid()} on {socket.gethostname()}{within}"


def _may_be_running(holder: str) -> bool:
    other, own = HOLDER.fullmatch(holder), HOLDER.fullmatch(_this_process())
    if not other or not own:
        return bool(holder)
    if other[3] == own[3] and other[4] != own[4]:  # this job, before it was requeued
        return False
    if other[2] != own[2]:
        return True
    try:
        os.kill(int(other[1]), 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True

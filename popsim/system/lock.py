"""One writer for each result, on any file system.

The system's own lock (flock) settles matters on one machine. Between machines it cannot be trusted:
Lustre's `localflock` and NFS's `local_lock` grant it once on each node. So the lock file also names
its holder, who touches it now and then to show that it is alive, and who reads it again before it
does anything that would harm a successor.
"""

import contextlib
import os
import re
import socket
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from popsim.errors import PopsimError
from popsim.system.files import read_at

HOLDER = re.compile(r"process (\d+) on (\S+)(?:, SLURM job (\d+), restart (\d+))?")
HOLDER_BYTES = 1000
HEARTBEAT_SECONDS = 10
# A holder that has been silent for this long is dead. It allows for a busy file server, and for
# clocks that disagree by a minute.
SILENCE_SECONDS = 120
LOCKED_BYTE = 2**30  # on Windows, where no other process can read a byte that is locked
TURN_SUFFIX = ".turn"
TURN_SECONDS = 3  # a turn is a few system calls, so after this long its owner has been killed


class Lock:
    """Use through `locked`."""

    def __init__(self, path: Path, output: Path, file: IO[bytes]) -> None:
        self.path, self.output, self._file = path, output, file
        self._signature = _signature(file)
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def is_held(self) -> bool:
        try:
            with self.path.open("rb") as file:  # anew, or NFS would answer from its cache
                return _signature(file) == self._signature
        except OSError:
            return False

    def confirm(self) -> None:
        if not self.is_held():
            raise PopsimError(
                f"{self.output}: another job has taken it over, or {self.path} was deleted. "
                "This job stops, and publishes nothing. Give each job its own -o."
            )

    def release(self, remove: bool = False) -> None:
        """Closed before it is removed: NFS keeps an open file under another name, in its folder."""
        if self._released.is_set():
            return
        self._released.set()
        self._heart.join()
        with contextlib.suppress(OSError), _turn(self.path):
            with self._file:
                if held := self.is_held():
                    self._file.truncate(0)
            if held and remove:
                self.path.unlink()

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(self._file.fileno() if os.utime in os.supports_fd else self.path)


@contextlib.contextmanager
def locked(path: Path, output: Path) -> Iterator[Lock]:
    with contextlib.ExitStack() as stack:
        with _turn(path):
            file = stack.enter_context(path.open("a+b", buffering=0))
            _refuse_if_held(file, path, output)
            with contextlib.suppress(OSError):  # a full disk is reported by the work itself
                file.truncate(0)
                file.write(f"{_this_process()}\n".encode())
                os.fsync(file.fileno())
            lock = Lock(path, output, file)
            stack.callback(lock.release)
        yield lock


@contextlib.contextmanager
def _turn(path: Path) -> Iterator[None]:
    """Jobs take and give up the lock in turn: on any file system, only one can create a file."""
    turn, deadline = path.with_name(path.name + TURN_SUFFIX), time.monotonic() + TURN_SECONDS
    while time.monotonic() < deadline:
        try:
            turn.touch(exist_ok=False)
        except FileExistsError:
            time.sleep(0.01)
            continue
        except OSError:  # as on a full disk, which the work itself reports
            pass
        break
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            turn.unlink()


def _refuse_if_held(file: IO[bytes], path: Path, output: Path) -> None:
    holder, advice = _holder(file), f"If no such job is left, delete {path}"
    try:
        _flock(file)
    except BlockingIOError:
        busy = True
    except (ImportError, OSError):  # Lustre and NFS can be mounted without locks
        busy = _may_be_running(holder, has_flock=False)
    else:
        status = os.fstat(file.fileno())
        recent = time.time() - status.st_mtime < SILENCE_SECONDS
        busy = recent and _may_be_running(holder, has_flock=True)
        busy |= status.st_nlink == 0  # its holder has just finished
        advice += f", or try again in {SILENCE_SECONDS} seconds"
    if busy:
        raise PopsimError(
            f"{output}: another job ({holder or 'just started'}) is writing it. Wait for "
            f"that, or choose another -o. {advice}."
        )


def _flock(file: IO[bytes]) -> None:
    """Held until the file is closed. BlockingIOError means that another process has it."""
    if sys.platform == "win32":
        import msvcrt

        file.seek(LOCKED_BYTE)
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        except PermissionError:
            raise BlockingIOError from None
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _holder(file: IO[bytes]) -> str:
    return read_at(file.fileno(), 0, HOLDER_BYTES).decode(errors="replace").strip()


def _signature(file: IO[bytes]) -> tuple[int, str]:
    return os.fstat(file.fileno()).st_ino, _holder(file)


def _this_process() -> str:
    job, restart = os.environ.get("SLURM_JOB_ID"), os.environ.get("SLURM_RESTART_COUNT", "0")
    within = f", SLURM job {job}, restart {restart}" if job else ""
    return f"process {os.getpid()} on {socket.gethostname()}{within}"


def _may_be_running(holder: str, has_flock: bool) -> bool:
    other, own = HOLDER.fullmatch(holder), HOLDER.fullmatch(_this_process())
    if not other or not own:
        return bool(holder)
    if other[3] == own[3] and other[4] != own[4]:  # this job, before it was requeued
        return False
    if other[2] != own[2]:
        return True
    if has_flock:  # which a process on this machine would not have let us have
        return False
    import psutil

    return psutil.pid_exists(int(other[1]))

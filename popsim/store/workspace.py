"""The folder in which a result is built, beside its final name.

`NAME.partial/` holds the data so far, what they are the result of, and a lock. The result gets its
name in one step, once it is whole. The folder outlives a job only if there is something to resume.
"""

from __future__ import annotations

import contextlib
import dataclasses
import errno
import fcntl
import json
import os
import shutil
import socket
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from popsim import machine
from popsim.errors import InputError, PopsimError
from popsim.store.identity import Identity
from popsim.store.layout import FORMAT
from popsim.store.opening import is_hdf5, opened, stored_identity
from popsim.version import VERSION

MANIFEST, LOCK = "manifest.json", "lock"
ADVICE = {
    errno.ENOSPC: "Free some space, or choose another folder with -o",
    errno.EDQUOT: "Free some of your quota, or choose another folder with -o",
    errno.EFBIG: "Raise the limit on file size (ulimit -f), or record less",
}


def partial_folder(output: Path) -> Path:
    return output.with_name(f"{output.name}.partial")


def is_finished(output: Path, identity: Identity, force: bool) -> bool:
    """Whether `output` already holds this very result. Any other file there needs `force`."""
    if output.is_dir() or (output.exists() and not output.is_file()):
        raise InputError("is a folder or a device. Name a file with -o.", where=str(output))
    if not output.parent.is_dir():
        raise InputError("is not a folder that exists. Make it first.", where=str(output.parent))
    if force or not output.exists():
        return False
    reason = "is not a whole popsim result"
    with contextlib.suppress(InputError), opened(output) as file:
        differences = identity.differences(stored_identity(file))
        if file.attrs["popsim_version"] != VERSION:
            differences.append(f"popsim was {file.attrs['popsim_version']} and is now {VERSION}")
        if not differences:
            return True
        reason = f"holds another result: {_listed(differences)}"
    raise InputError(
        f"exists and {reason}. Choose another -o, or replace it with --force.", where=str(output)
    )


def earlier_seed(output: Path) -> int | None:
    """The seed of the work that `--resume` would take up, for a spec with `seed: random`."""
    with contextlib.suppress(OSError, ValueError, KeyError):
        if is_hdf5(output):
            with opened(output) as file:
                return stored_identity(file).spec["seed"]
        return json.loads((partial_folder(output) / MANIFEST).read_bytes())["identity"]["spec"][
            "seed"
        ]
    return None


class Workspace:
    """Use through `claimed`."""

    def __init__(self, output: Path, identity: Identity, force: bool) -> None:
        self.output, self.identity, self.force = output, identity, force
        self.folder = partial_folder(output)
        self.saved: dict[str, Any] | None = None  # the notes of the work that is being resumed

    def make_resumable(self, **notes: Any) -> None:
        """From now on the folder is worth keeping. `notes` come back as `saved`."""
        identity = dataclasses.asdict(self.identity)
        manifest = {
            "popsim_format": FORMAT,
            "popsim_version": VERSION,
            "identity": identity,
            "notes": notes,
        }
        self.replace(MANIFEST, lambda file: file.write(json.dumps(manifest, indent=1).encode()))

    def replace(self, name: str, write: Callable[[IO[bytes]], object]) -> None:
        """Write a file of the folder so that a kill leaves either the old one or the new."""
        temporary = self.folder / f"{name}.new"
        with temporary.open("wb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(self.folder / name)

    def check_room(self, size: int, key: str) -> None:
        taken = sum(entry.stat().st_blocks * 512 for entry in self.folder.iterdir())
        free = shutil.disk_usage(self.folder).free + taken
        if size > free:
            need, have = machine.size_in_words(size), machine.size_in_words(free)
            cause = f"would take {need}, and its disk has {have} free. Record less (see `{key}`)"
            raise InputError(f"{cause}, or choose another folder with -o.", where=str(self.output))

    def publish(self, finished: Path) -> None:
        if not self.force and self.output.exists():
            kept = self.output.with_name(f"{self.output.stem}.{os.getpid()}{self.output.suffix}")
            finished.replace(kept)
            self._forget()
            raise PopsimError(
                f"{self.output} appeared meanwhile, and is left alone. The result is in {kept}."
            )
        finished.replace(self.output)
        self._forget()

    def _forget(self) -> None:
        (self.folder / MANIFEST).unlink(missing_ok=True)

    def _take_up(self, resume: bool) -> None:
        where = str(self.folder)
        try:
            manifest = json.loads((self.folder / MANIFEST).read_bytes())
            earlier, notes = Identity(**manifest["identity"]), manifest["notes"]
            newer = manifest["popsim_format"] > FORMAT
        except FileNotFoundError:
            return
        except (ValueError, KeyError, TypeError):
            raise InputError("is damaged. Start afresh with --force.", where=where) from None
        if not resume:
            raise InputError(
                "holds unfinished work. Go on with --resume, or discard it with --force.",
                where=where,
            )
        if newer:
            raise InputError("was written by a newer popsim. Upgrade to resume it.", where=where)
        if differences := self.identity.differences(earlier):
            cause = f"cannot be resumed with a changed spec: {_listed(differences)}."
            raise InputError(f"{cause} Undo that, or start afresh with --force.", where=where)
        self.saved = notes

    def _empty(self) -> None:
        self._forget()
        for entry in self.folder.iterdir():
            if entry.name != LOCK:
                entry.unlink()


@contextlib.contextmanager
def claimed(output: Path, identity: Identity, force: bool, resume: bool) -> Iterator[Workspace]:
    """The workspace of `output`, for this job alone. Failures of the disk become plain messages."""
    workspace = Workspace(output, identity, force)
    folder = workspace.folder
    try:
        with _locked(folder, output):
            try:
                if resume or not force:
                    workspace._take_up(resume)
                if workspace.saved is None:
                    workspace._empty()
                yield workspace
            finally:
                if not (folder / MANIFEST).exists():
                    shutil.rmtree(folder, ignore_errors=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        advice = ADVICE.get(error.errno or 0, "Choose a folder that you can write to with -o")
        more = "; then go on with --resume" if os.path.exists(folder / MANIFEST) else ""
        raise PopsimError(
            f"{output}: cannot be written ({error.strerror or error}). {advice}{more}."
        ) from None


@contextlib.contextmanager
def _locked(folder: Path, output: Path) -> Iterator[None]:
    """The system frees this lock when its holder dies, however that happens."""
    folder.mkdir(exist_ok=True)
    names = {entry.name for entry in folder.iterdir()}
    if names and not names & {LOCK, MANIFEST}:
        raise InputError(
            "is in the way, and is not popsim's. Move it, or choose another -o.", where=str(folder)
        )
    with (folder / LOCK).open("a+") as lock:
        lock.seek(0)
        holder = lock.read().strip()
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            busy = os.fstat(lock.fileno()).st_nlink == 0  # its holder has just finished
        except BlockingIOError:
            busy = True
        except OSError:  # Lustre and NFS can be mounted without locks
            busy = _may_be_running(holder)
        if busy:
            raise PopsimError(
                f"{output}: another job ({holder or 'just started'}) is writing it. Wait for "
                f"that, or choose another -o. If no such job is left, delete {folder / LOCK}."
            )
        lock.truncate(0)
        print(f"process {os.getpid()} on {socket.gethostname()}", file=lock, flush=True)
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                lock.truncate(0)


def _may_be_running(holder: str) -> bool:
    if not holder.endswith(f" on {socket.gethostname()}"):
        return bool(holder)
    try:
        os.kill(int(holder.split()[1]), 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True


def _listed(differences: list[str]) -> str:
    more = f"; and {len(differences) - 3} more" if len(differences) > 3 else ""
    return "; ".join(differences[:3]) + more

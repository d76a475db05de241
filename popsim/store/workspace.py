"""The folder in which a result is built, beside its final name.

`NAME.partial/` holds the data so far, what they are the result of, and a lock. The result gets its
name in one step, once it is whole. The folder outlives a job only if there is something to resume.
"""

import contextlib
import dataclasses
import errno
import json
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, NoReturn

from popsim.errors import InputError, PopsimError, log
from popsim.spec.experiment import Experiment
from popsim.spec.vary import vary
from popsim.store.container import Container, Describe
from popsim.store.identity import Identity
from popsim.store.layout import FORMAT
from popsim.store.reader import is_hdf5, opened
from popsim.store.recording import Array
from popsim.system import machine
from popsim.system.files import rename, size_on_disk, write_atomically
from popsim.system.lock import TURN_SUFFIX, Lock, locked
from popsim.version import VERSION

MANIFEST, DATA, LOCK = "manifest.json", "data", "lock"
NFS_LEFTOVER = ".nfs"  # what NFS renames a deleted file to, for as long as some job has it open
ADVICE = {
    errno.ENOSPC: "Free some space, or choose another folder with -o",
    errno.EDQUOT: "Free some of your quota, or choose another folder with -o",
    errno.EFBIG: "Raise the limit on file size (ulimit -f), or record less",
}


def partial_folder(output: Path) -> Path:
    return output.with_name(f"{output.name}.partial")


def is_finished(output: Path, identity: Identity, force: bool, version: str = "") -> bool:
    """Whether `output` already holds this very result. Any other file there needs `force`.

    `version` is the release that computes the result, if that is not this one.
    """
    version = version or VERSION
    if output.is_dir() or (output.exists() and not output.is_file()):
        raise InputError("is a folder or a device. Name a file with -o.", where=str(output))
    if not output.parent.is_dir():
        raise InputError("is not a folder that exists. Make it first.", where=str(output.parent))
    if force or not output.exists():
        return False
    reason = "is not a whole popsim result"
    with contextlib.suppress(InputError), opened(output) as file:
        differences = identity.differences(file.identity())
        if file.version != version:
            differences.append(f"popsim was {file.version} and is now {version}")
        if not differences:
            log.info("%s already holds this result. To run it again, add --force.", output)
            _clear_leftovers(output)
            return True
        reason = f"holds another result: {listed(differences)}"
    raise InputError(
        f"exists and {reason}. Choose another -o, or replace it with --force.", where=str(output)
    )


def _clear_leftovers(output: Path) -> None:
    """Of a job that was killed just as its result was whole."""
    folder = partial_folder(output)
    with contextlib.suppress(OSError, PopsimError):
        if folder.is_dir() and not _is_resumable(folder):
            with _occupied(folder, output):
                pass


def unfinished(folder: Path) -> Identity | None:
    """What the work in a workspace's folder is to be the result of, if it has any."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return Identity(**json.loads((folder / MANIFEST).read_bytes())["identity"])
    return None


def with_earlier_seed(experiment: Experiment, output: Path) -> Experiment:
    """A spec with `seed: random` takes the seed of the work that `--resume` would take up."""
    if not experiment.seed_was_drawn:
        return experiment
    identity = unfinished(partial_folder(output))
    with contextlib.suppress(OSError, InputError):
        if identity is None and is_hdf5(output):
            with opened(output) as file:
                identity = file.identity()
    seed = identity.spec.get("seed") if identity else None
    return experiment if seed is None else vary(experiment, {("seed",): seed})


def check_room(output: Path, size: int, key: str, taken: int = 0) -> None:
    """`taken` bytes of `size` are on the disk already. `key` is where a spec can record less."""
    free = shutil.disk_usage(output.parent).free + taken
    if size > free:
        need, have = machine.size_in_words(size), machine.size_in_words(free)
        cause = f"would take {need}, and its disk has {have} free. Record less (see `{key}`)"
        raise InputError(f"{cause}, or choose another folder with -o.", where=str(output))


def room_for(output: Path, force: bool, shares: int = 1) -> Callable[[int], None]:
    """An early check of the disk, for when none of what the sweep needs can be on it already."""
    begun = os.path.exists(partial_folder(output)) or (os.path.exists(output) and not force)

    def afford(size: int) -> None:
        if os.path.isdir(output.parent) and not begun:
            check_room(output, size // shares, "record.tail")

    return afford


class Workspace:
    """Use through `claimed`."""

    def __init__(self, output: Path, identity: Identity, force: bool, lock: Lock) -> None:
        self.output, self.identity, self.force, self.lock = output, identity, force, lock
        self.folder, self.closing = partial_folder(output), contextlib.ExitStack()
        self.offsets: dict[str, int] = {}  # in the container of the work that is being resumed
        self.saved_by = VERSION  # the release that left that work
        self.moves: dict[str, str] = {}  # where the inputs of that work are now

    def open_container(self, arrays: Mapping[str, Array]) -> Container:
        """For the result's large arrays. It stays open until it is published, or given up."""
        self.lock.confirm()
        if self.offsets and self.offsets.keys() != arrays.keys():
            cause = "records other series than this popsim does. Start afresh with --force."
            raise InputError(cause, where=str(self.folder))
        self.container = Container(self.folder / DATA, arrays, self.offsets)
        return self.closing.enter_context(self.container)

    def make_resumable(self) -> None:
        """From now on the folder is worth keeping."""
        identity = dataclasses.asdict(self.identity)
        manifest = {
            "popsim_format": FORMAT,
            "popsim_version": VERSION,
            "identity": identity,
            "notes": {"offsets": self.container.offsets},
        }
        self.replace(MANIFEST, json.dumps(manifest, indent=1).encode())

    def replace(self, name: str, write: bytes | Callable[[IO[bytes]], object]) -> None:
        self.lock.confirm()
        write_atomically(self.folder / name, write)

    def check_room(self, size: int, key: str) -> None:
        taken = sum(map(size_on_disk, _contents(self.folder)))
        check_room(self.output, size, key, taken)

    def publish(self, describe: Describe, arrays: Mapping[str, Array] | None = None) -> None:
        """Finish the container, and give it the result's name."""
        self.lock.confirm()  # a job that has resumed this work writes to the same data
        finished = self.container.finish(describe, arrays)
        self.closing.close()  # Windows cannot rename a file that is open
        self.lock.confirm()
        if not self.force and self.output.exists():
            self._set_aside(finished, "appeared meanwhile, and is left alone")
        try:
            rename(finished, self.output)
        except PermissionError as error:
            self._set_aside(finished, f"cannot be replaced ({error.strerror})")
        self._forget()

    def _set_aside(self, finished: Path, why: str) -> NoReturn:
        kept = self.output.with_name(f"{self.output.stem}.{os.getpid()}{self.output.suffix}")
        rename(finished, kept)
        self._forget()
        raise PopsimError(f"{self.output} {why}. The result is in {kept}.")

    def start_afresh(self) -> None:
        _empty(self.folder)
        self.offsets, self.moves = {}, {}

    def _forget(self) -> None:
        (self.folder / MANIFEST).unlink(missing_ok=True)

    def _take_up(self, resume: bool) -> None:
        if not _is_resumable(self.folder):
            return
        where = str(self.folder)
        try:
            manifest = json.loads((self.folder / MANIFEST).read_bytes())
            earlier, offsets = Identity(**manifest["identity"]), manifest["notes"]["offsets"]
            newer, self.saved_by = manifest["popsim_format"] > FORMAT, manifest["popsim_version"]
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
            cause = f"cannot be resumed with a changed spec: {listed(differences)}."
            raise InputError(f"{cause} Undo that, or start afresh with --force.", where=where)
        self.offsets, self.moves = offsets, self.identity.moves_since(earlier)


@contextlib.contextmanager
def claimed(output: Path, identity: Identity, force: bool, resume: bool) -> Iterator[Workspace]:
    """The workspace of `output`, for this job alone. Failures of the disk become plain messages."""
    with disk_errors(output), _occupied(partial_folder(output), output) as lock:
        workspace = Workspace(output, identity, force, lock)
        if resume or not force:
            workspace._take_up(resume)
        if not workspace.offsets:
            workspace.start_afresh()
        try:
            with workspace.closing:
                yield workspace
        except OSError:
            lock.confirm()  # the cause may be another job, which has removed our files
            raise


@contextlib.contextmanager
def disk_errors(output: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        if not error.errno:  # not the system's own, and so a fault in popsim
            raise
        advice = ADVICE.get(error.errno, "Choose a folder that you can write to with -o")
        more = "; then go on with --resume" if unfinished(partial_folder(output)) else ""
        raise PopsimError(
            f"{output}: cannot be written ({error.strerror}). {advice}{more}."
        ) from None


@contextlib.contextmanager
def _occupied(folder: Path, output: Path) -> Iterator[Lock]:
    """Locked; and removed afterwards, unless it then holds something to resume."""
    folder.mkdir(exist_ok=True)
    if _contents(folder) and not any(os.path.exists(folder / name) for name in (LOCK, MANIFEST)):
        cause = "is in the way, and is not popsim's. Move it, or choose another -o."
        raise InputError(cause, where=str(folder))
    with locked(folder / LOCK, output) as lock:
        try:
            yield lock
        finally:
            if lock.is_held() and not _is_resumable(folder):
                with contextlib.suppress(OSError):
                    _empty(folder)  # the lock last: it is what shows the folder to be popsim's
                    lock.release(remove=True)
                    folder.rmdir()


def _is_resumable(folder: Path) -> bool:
    """Not without the data, which become the result a moment before the rest is cleared away."""
    return all(os.path.exists(folder / name) for name in (MANIFEST, DATA))


def _empty(folder: Path) -> None:
    (folder / MANIFEST).unlink(missing_ok=True)
    for entry in _contents(folder):
        entry.unlink()


def _contents(folder: Path) -> list[Path]:
    """All but the lock, and what NFS will remove by itself."""
    entries = (entry for entry in folder.iterdir() if not entry.name.startswith(NFS_LEFTOVER))
    return [entry for entry in entries if entry.name not in (LOCK, LOCK + TURN_SUFFIX)]


def listed(differences: list[str]) -> str:
    more = f"; and {len(differences) - 3} more" if len(differences) > 3 else ""
    return "; ".join(differences[:3]) + more

"""The folder that holds the frozen spec, the shards and the logs of one submitted sweep."""

import contextlib
import glob
import hashlib
import json
from pathlib import Path

from popsim.errors import InputError
from popsim.formats.yaml.writer import dump
from popsim.store.identity import Identity
from popsim.store.reader import opened
from popsim.store.workspace import unfinished
from popsim.version import VERSION

SHARDS = "shard-*.h5"


def shard_folder(output: Path, sweep: Identity, count: int) -> Path:
    """One in which this sweep was begun, perhaps before a move; or else one named by its hash."""
    for folder in sorted(output.parent.glob(f"{glob.escape(output.stem)}.shards-*")):
        shard = _any_shard(folder)
        if shard and shard.part.endswith(f"/{count}") and not sweep.differences(shard.whole()):
            _check_release(folder)
            return folder
    described = json.dumps([dump(sweep.spec), sweep.input_hashes, count, sweep.sidecar_hashes])
    digest = hashlib.sha256(described.encode()).hexdigest()
    return output.with_name(f"{output.stem}.shards-{digest[:8]}")


def _any_shard(folder: Path) -> Identity | None:
    for path in folder.glob(SHARDS):
        with contextlib.suppress(InputError), opened(path) as file:
            return file.identity()
    return next(filter(None, map(unfinished, folder.glob(f"{SHARDS}.partial"))), None)


def _check_release(folder: Path) -> None:
    """Said now, and not by each job when it leaves the queue."""
    for path in sorted(folder.glob(SHARDS)):
        with opened(path) as file:
            version = file.version
        if version != VERSION:
            cause = f"has shards that popsim {version} finished, and this is {VERSION}."
            advice = f"Delete its {SHARDS} to run them again. Unfinished shards will resume."
            raise InputError(f"{cause} {advice}", where=str(folder))

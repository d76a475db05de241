"""The finished runs of a sweep that is under way, kept so that a kill loses none of them.

The journal is a sequence of records: 8 bytes of length, 4 of CRC-32 (both little-endian), and a
block's outcomes as `packing` lays them out. Its series and fields go straight to their place in
the container, and the record has their checksum. So whatever a crash leaves half written, in
either file and in whatever order, is noticed and simply run again.
"""

import os
import struct
import time
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from popsim.errors import Notice
from popsim.metrics.outcomes import Outcomes
from popsim.metrics.sweeps.ensemble import Ensemble
from popsim.store.container import Container
from popsim.store.packing import pack, section, unpack

HEADER = struct.Struct("<QI")
SYNC_SECONDS = 2.0


@dataclass(frozen=True)
class RunBlock:
    """The results of consecutive runs, from the one numbered `start`."""

    start: int
    outcomes: Outcomes
    arrays: Mapping[str, np.ndarray]  # each with an axis of runs in front
    seconds: float
    ensembles: Mapping[int, Ensemble] = field(default_factory=dict)  # by point


class Journal:
    """Of the runs from `first`, which lie along the container's first `axes` axes."""

    def __init__(self, file: IO[bytes], container: Container, axes: int, first: int) -> None:
        self.file, self.container, self.axes, self.first = file, container, axes, first
        self.synced = time.monotonic()

    def add(self, block: RunBlock, elapsed: float) -> None:
        for name, array in block.arrays.items():
            self.container.write(name, block.start - self.first, array, self.axes)
        outcomes = block.outcomes
        columns = {"model": outcomes.model, "status": outcomes.status}
        columns |= {f"params.{name}": column for name, column in outcomes.params.items()}
        columns |= {f"metrics.{name}": column for name, column in outcomes.metrics.items()}
        notes = {
            "start": block.start,
            "elapsed": elapsed,
            "checksums": {name: zlib.crc32(array.data) for name, array in block.arrays.items()},
            "warnings": [
                [run, notice.code, notice.message]
                for run, notices in outcomes.warnings.items()
                for notice in notices
            ],
        }
        append_record(self.file, pack(columns, notes))
        if time.monotonic() - self.synced > SYNC_SECONDS:
            self.sync()

    def sync(self) -> None:
        self.container.sync()
        os.fsync(self.file.fileno())
        self.synced = time.monotonic()

    def recorded(self, block: RunBlock, name: str) -> np.ndarray:
        """One of the arrays of a block that has been replayed."""
        start, runs = block.start - self.first, len(block.outcomes)
        return self.container.read(name, start, start + runs, self.axes).reshape(runs, -1)

    def replay(self) -> Iterator[RunBlock]:
        """Each intact block, without its arrays; `seconds` is the time that the sweep had taken."""
        end = 0
        for record in records(self.file):
            end = self.file.tell()
            columns, notes = unpack(record)
            start = notes["start"] - self.first
            stop = start + len(columns["status"])
            if all(
                zlib.crc32(self.container.read(name, start, stop, self.axes).data) == expected
                for name, expected in notes["checksums"].items()
            ):
                yield RunBlock(notes["start"], _outcomes(columns, notes), {}, notes["elapsed"])
        self.file.seek(end)
        self.file.truncate()


def append_record(file: IO[bytes], record: bytes) -> None:
    file.write(HEADER.pack(len(record), zlib.crc32(record)) + record)
    file.flush()


def records(file: IO[bytes]) -> Iterator[bytes]:
    """From the first, for as long as they are whole."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    while len(header := file.read(HEADER.size)) == HEADER.size:
        length, checksum = HEADER.unpack(header)
        if not 0 < length <= size or zlib.crc32(record := file.read(length)) != checksum:
            return
        yield record


def _outcomes(columns: Mapping[str, np.ndarray], notes: Mapping[str, list]) -> Outcomes:
    warnings: dict[int, list[Notice]] = {}
    for run, code, message in notes["warnings"]:
        warnings.setdefault(run, []).append(Notice(code, message))
    params, metrics = section("params", columns), section("metrics", columns)
    return Outcomes(columns["model"], columns["status"], params, metrics, {}, warnings)

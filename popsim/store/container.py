"""An HDF5 file that is safe to fill over hours, and to be killed while doing so.

The HDF5 library never touches the disk here: a kill or a full disk in the middle of its work can
corrupt a file, or crash the process. It lays out the file in memory, with room set aside for each
large array. Those are filled by plain writes at their offsets, and what describes them is written
around them at the very end. Until then the file is only raw data, and can be taken up again.
"""

from __future__ import annotations

import io
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from popsim.store.recording import Array
from popsim.system import files
from popsim.system.signals import holding_stops

PIECE = 8_000_000  # bytes copied, or left for the system to write, at a time
Describe = Callable[[h5py.File], None]


class Container:
    """`offsets` takes up a file that was begun earlier, with the offsets that it had then."""

    def __init__(
        self, path: Path, arrays: Mapping[str, Array], offsets: Mapping[str, int] | None = None
    ) -> None:
        self.path, self.arrays = path, dict(arrays)
        self.offsets = dict(offsets or _lay_out(arrays)[1])
        self.handle = files.open_in_place(path, emptied=not offsets)
        self._unsent = 0

    def __enter__(self) -> Container:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self.handle)

    def write(self, name: str, start: int, values: np.ndarray, axes: int = 1) -> None:
        """Put `values` at index `start` of the array's first `axes` axes, counted as one."""
        data = np.ascontiguousarray(values, self.arrays[name].dtype).reshape(-1).view(np.uint8)
        offset = self._row_bytes(name, axes) * start
        assert offset + len(data) <= self.arrays[name].nbytes
        self._write(self.offsets[name] + offset, data.data)

    def read(self, name: str, start: int, stop: int, axes: int = 1) -> np.ndarray:
        array, row = self.arrays[name], self._row_bytes(name, axes)
        data = self._read(self.offsets[name] + row * start, row * (stop - start))
        return np.frombuffer(data, array.dtype).reshape(stop - start, *array.shape[axes:])

    def sync(self) -> None:
        os.fsync(self.handle)

    def finish(self, describe: Describe, arrays: Mapping[str, Array] | None = None) -> Path:
        """Make it HDF5, with all that `describe` adds. `arrays` may shorten the first axes.

        Returns the finished file: this one, or a copy beside it if the arrays had to move.
        """
        arrays = arrays or self.arrays
        image, offsets = _lay_out(arrays, describe)
        if offsets == self.offsets:
            self._complete(image)
            return self.path
        with Container(self.path.with_suffix(".moved"), arrays) as moved:
            for name, array in arrays.items():
                for done in range(0, array.nbytes, PIECE):
                    piece = self._read(self.offsets[name] + done, min(PIECE, array.nbytes - done))
                    moved._write(offsets[name] + done, memoryview(piece))
            moved._complete(image)
        return moved.path

    def _complete(self, image: _Image) -> None:
        for offset, data in image.writes:
            self._write(offset, memoryview(data))
        os.ftruncate(self.handle, image.length)
        self.sync()

    def _row_bytes(self, name: str, axes: int) -> int:
        array = self.arrays[name]
        return math.prod(array.shape[axes:]) * np.dtype(array.dtype).itemsize

    def _read(self, offset: int, count: int) -> bytes:
        return files.read_at(self.handle, offset, count).ljust(count, b"\0")

    def _write(self, offset: int, data: memoryview) -> None:
        self._unsent += len(data)
        files.write_at(self.handle, offset, data)
        if self._unsent > PIECE:
            files.start_writing_out(self.handle)
            self._unsent = 0


def _lay_out(
    arrays: Mapping[str, Array], describe: Describe | None = None
) -> tuple[_Image, dict[str, int]]:
    image, offsets = _Image(), {}
    # HDF5 drops an exception raised inside a call to the image, and with it what was to be written.
    with holding_stops(), h5py.File(image, "w", track_order=True) as file:
        for name, array in arrays.items():
            at_once = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            at_once.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            dataset = file.create_dataset(
                name, array.shape, array.dtype, dcpl=at_once, fill_time="never"
            )
            offsets[name] = dataset.id.get_offset() or 0
        if describe:
            describe(file)
    return image, offsets


class _Image(io.RawIOBase):
    """A file that is only a list of what was written where."""

    def __init__(self) -> None:
        self.writes: list[tuple[int, bytes]] = []
        self.position = self.length = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.length)[whence]
        return self.position

    def truncate(self, size: int | None = None) -> int:
        self.length = self.position if size is None else size
        return self.length

    def write(self, data: Any) -> int:
        self.writes.append((self.position, written := bytes(data)))
        self.position += len(written)
        self.length = max(self.length, self.position)
        return len(written)

    def readinto(self, target: Any) -> int:
        start, found = self.position, bytearray(len(target))
        for offset, data in self.writes:
            low, high = max(offset, start), min(offset + len(data), start + len(found))
            if low < high:
                found[low - start : high - start] = data[low - offset : high - offset]
        memoryview(target).cast("B")[:] = found
        self.position += len(found)
        return len(found)

"""A raster with a layer for each step, of which one is in memory at a time."""

from __future__ import annotations

import contextlib
import tempfile
import threading
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np

from popsim.errors import Notice, placed
from popsim.formats.limits import MEGABYTE
from popsim.spec.layers.reading import LayerReader

# Layers that have been unpacked and resampled are kept for the next run: first in memory, and
# then in a temporary file. Any beyond that are made again.
IN_MEMORY, ON_DISK = 8 * MEGABYTE, 1000 * MEGABYTE


class LayerStack:
    """Each layer is read once at the start, so that a fault in any is found before the run."""

    _latest: tuple[int, np.ndarray]

    def __init__(self, reader: LayerReader) -> None:
        self.reader, self.count = reader, len(reader.source.bands)
        self._start_afresh()
        notices: dict[str, Notice] = {}
        gaps: Any = False
        lows: Any = np.inf
        highs: Any = -np.inf
        for index in range(self.count):
            raster = reader.read(index)
            notices = {notice.code: notice for notice in raster.notices} | notices
            gaps = gaps | np.isnan(raster.values[0])
            flat = raster.values.reshape(len(raster.values), -1)
            lows = np.fmin(lows, np.fmin.reduce(flat, 1))
            highs = np.fmax(highs, np.fmax.reduce(flat, 1))
            self._keep(index, raster.values)
        self.gaps: np.ndarray = gaps  # the cells in which any layer has no data
        self.shape, self.notices = raster.values.shape, tuple(notices.values())
        self.terms = [Term(self, k, span) for k, span in enumerate(zip(lows, highs, strict=True))]

    def __getstate__(self) -> dict[str, Any]:
        """Another process reads the files for itself."""
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_afresh()

    def layer(self, index: int) -> np.ndarray:
        with self._lock:
            if self._latest[0] != index:
                self._latest = index, self._fetched(index)
            return self._latest[1]

    def _start_afresh(self) -> None:
        self._lock, self._latest = threading.Lock(), (-1, np.empty(0))
        self._kept, self._offsets = tempfile.SpooledTemporaryFile(IN_MEMORY), dict[int, int]()  # noqa: SIM115
        weakref.finalize(self, _close, self._kept)

    def _fetched(self, index: int) -> np.ndarray:
        if index in self._offsets:
            with contextlib.suppress(OSError):
                self._kept.seek(self._offsets[index])
                if self._kept.readinto((values := np.empty(self.shape)).data) == values.nbytes:
                    return values
        with placed(*self.reader.source.at):
            values = self.reader.read(index).values
        self._keep(index, values)
        return values

    def _keep(self, index: int, values: np.ndarray) -> None:
        offset = len(self._offsets) * values.nbytes
        if offset < ON_DISK and index not in self._offsets:
            with contextlib.suppress(OSError):  # a full disk only makes it slower
                self._kept.seek(offset)
                self._kept.write(np.ascontiguousarray(values).data)
                self._kept.flush()
                self._offsets[index] = offset


@dataclass(frozen=True, eq=False)
class Term:
    """One of the fields that each layer of a stack gives."""

    stack: LayerStack
    index: int
    span: tuple[float, float]

    def layer(self, index: int) -> np.ndarray:
        return self.stack.layer(index)[self.index]


def _close(file: Any) -> None:
    with contextlib.suppress(OSError):
        file.close()

"""Dispersal by FFTs between tiles, with a bound on each tile's error.

A source tile u reaches a target tile through one block k of the weights, twice a tile's size. It
adds at most |u| |k| (Euclidean norms) to any cell there, and an FFT errs by a few ulp of that. So
round-off stays in proportion to what arrives in the tile, and not to the peak of the whole field.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from popsim.native.alignment import aligned_zeros
from popsim.native.loader import source_of
from popsim.native.routine import Routine
from popsim.space.stencil import OUTSIDE, Stencil, gather, occupied

# An FFT's error is taken as ROUND_OFF |u| |k|. A value is trusted if that is within TOLERANCE.
ROUND_OFF, TOLERANCE = 2e-15, 5e-10
# Below this, direct sums lose terms to underflow, and may be exactly 0.
FAINTEST = 1e-296
# Target tiles are worked on in quads, four side by side, and this many quads at a time.
QUAD, BATCH = 4, 16


class Tiles:
    """Square tiles of `size` cells a side; on a line, of one row."""

    def __init__(self, stencil: Stencil, size: int) -> None:
        self.shape = (size if stencil.target_shape[0] > 1 else 1, size)
        self.window = (2 * size if self.shape[0] > 1 else 1, 2 * size)
        self.groups = math.ceil(self.window[0] * (size + 1) / 8)
        height, width = stencil.weights.shape
        self.rows, top, tap_rows = _lay_out(stencil.rows, height, self.shape[0], 0)
        self.columns, left, tap_columns = _lay_out(stencil.columns, width, size, QUAD)
        self.first_block = top, left

        blocks = sliding_window_view(gather(stencil.weights, tap_rows, tap_columns), self.window)
        block_norms, block_spectra = self._transform(blocks[:: self.shape[0], ::size, ::-1, ::-1])
        self.source_norms = np.zeros((len(self.rows) // self.shape[0], len(self.columns) // size))
        self.spans = np.zeros((BATCH, len(self.source_norms), 2), dtype=np.int64)
        self.corners, self.bounds = np.zeros((BATCH, 2), dtype=np.int64), np.zeros((BATCH, QUAD, 2))
        self.sums = aligned_zeros(BATCH, QUAD, self.groups, 2, 8)
        self.products = Routine(
            source_of("popsim.space.routines.tiles"),
            "multiply_tiles",
            spans=self.spans,
            corners=self.corners,
            row_bounds=np.zeros(len(self.source_norms)),
            bounds=self.bounds,
            source_norms=self.source_norms,
            source_rows=self.source_norms.shape[0],
            source_columns=self.source_norms.shape[1],
            block_norms=block_norms,
            block_rows=block_norms.shape[0],
            block_columns=block_norms.shape[1],
            blocks=block_spectra,
            groups=self.groups,
        )

    def improve(self, source: np.ndarray, target: np.ndarray, pending: np.ndarray) -> None:
        """Write the `pending` cells whose values can be trusted, and mark them as done."""
        tiles = self._tiled(gather(source, self.rows, self.columns))
        self.source_norms[:], spectra = self._transform(tiles)
        height, width = self.shape
        margins = (0, -target.shape[0] % height), (0, -target.shape[1] % (QUAD * width))
        padded_target, padded_pending = np.pad(target, margins), np.pad(pending, margins)
        values, waiting = self._tiled(padded_target), self._tiled(padded_pending)
        wanted = np.argwhere(waiting.any(axis=(2, 3)).reshape(len(waiting), -1, QUAD).any(axis=2))
        for start in range(0, len(wanted), BATCH):
            quads = wanted[start : start + BATCH] * (1, QUAD)
            count, where = len(quads), (quads[:, :1], quads[:, 1:] + np.arange(QUAD))
            self.corners[:count] = quads + self.first_block
            self.spans[:] = self.source_norms.shape[1], 0
            self.products(spectra, self.sums[:count], count)
            found = self._invert(self.sums[:count])
            bound, omitted = np.moveaxis(self.bounds[:count], -1, 0)[..., None, None]
            settled = waiting[where] & trusted(found, bound, omitted)
            values[where] = np.where(settled, found, values[where])
            waiting[where] &= ~settled
        inside = slice(target.shape[0]), slice(target.shape[1])
        target[...], pending[...] = padded_target[inside], padded_pending[inside]

    def _tiled(self, field: np.ndarray) -> np.ndarray:
        height, width = self.shape
        return field.reshape(len(field) // height, height, -1, width).swapaxes(1, 2)

    def _transform(self, tiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Norms, and spectra by group of 8 frequencies, row, column, and real or imaginary part."""
        sizes = np.array([norms(row) for row in tiles])
        spectra = aligned_zeros(self.groups, *sizes.shape, 2, 8)
        flat = np.zeros((tiles.shape[1], 8 * self.groups), dtype=complex)
        for index, row in enumerate(tiles):
            if not len(live := np.flatnonzero(sizes[index])):
                continue
            span = slice(live[0], live[-1] + 1)
            if self.window[0] == 1:
                np.fft.rfft(row[span], self.window[1], out=self._frequencies(flat[span]))
            else:
                along = np.fft.rfft(row[span], self.window[1])
                np.fft.fft(along, self.window[0], axis=1, out=self._frequencies(flat[span]))
            parts = flat[span].view(float).reshape(-1, self.groups, 8, 2)
            spectra[:, index, span] = parts.transpose(1, 0, 3, 2)
        return sizes, spectra

    def _invert(self, spectra: np.ndarray) -> np.ndarray:
        """The last half along each axis, where nothing has wrapped round."""
        flat = np.empty((len(spectra), QUAD, self.groups, 8), dtype=complex)
        flat.real, flat.imag = spectra[..., 0, :], spectra[..., 1, :]
        along = self._frequencies(flat.reshape(-1, 8 * self.groups))
        if self.window[0] > 1:
            along = np.fft.ifft(along, axis=1)[:, self.shape[0] :]
        return np.fft.irfft(along)[..., self.shape[1] :].reshape(-1, QUAD, *self.shape)

    def _frequencies(self, flat: np.ndarray) -> np.ndarray:
        height, width = self.window[0], self.shape[1] + 1
        return flat[:, : height * width].reshape(-1, height, width)


def norms(tiles: np.ndarray) -> np.ndarray:
    """Euclidean norms of non-negative tiles, whose squares may underflow."""
    peaks = tiles.max(axis=(1, 2))
    scaled = tiles / np.where(peaks, peaks, 1)[:, None, None]
    return peaks * np.sqrt(np.einsum("tij,tij->t", scaled, scaled))


def trusted(
    values: np.ndarray, bound: np.ndarray | float, omitted: np.ndarray | float = 0.0
) -> np.ndarray:
    """Which of an FFT's values are exact enough, given its |u| |k| and what it left out."""
    least = np.maximum(ROUND_OFF / TOLERANCE * bound + omitted / TOLERANCE, FAINTEST)
    return ((values >= least) & (values < np.inf)) | ((values == 0) & (bound == 0))


def _lay_out(
    sources: np.ndarray, taps: int, side: int, margin: int
) -> tuple[np.ndarray, int, np.ndarray]:
    """Along one axis: the cells of the source tiles, the first block, and the taps of all blocks.

    Block d joins a target tile to the source tile d further on. `margin` more blocks are added
    at each end. The innermost of them may hold a weight, though in a place that no target reads.
    """
    live = occupied(sources)
    cells = np.pad(sources[live], (0, -len(sources[live]) % side), constant_values=OUTSIDE)
    first, last = -live.start // side - margin, margin - (live.start + 1 - taps) // side
    tap = live.start + np.arange(
        (first - 1) * side + 1, last * side + (side + 1 if side > 1 else 1)
    )
    return cells, first, np.where((tap >= 0) & (tap < taps), tap, OUTSIDE)

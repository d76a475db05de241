"""Dispersal by direct summation, leaving out only what cannot change the last bit.

The weights are cut into blocks, heaviest first. A block is skipped when its mass times the
source's peak beneath it is below the round-off of the sums so far. So a Gaussian costs 8 sd where
the field is level, its full 37 sd only ahead of a sharp front, and nothing in empty space.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from popsim.native.alignment import aligned_zeros
from popsim.native.loader import source_of
from popsim.native.routine import Routine
from popsim.space.stencil import OUTSIDE, Stencil, occupied

# Targets that are summed together, and the size of a block of weights or a patch of the source.
CHUNK, PATCH_ROWS = 32, 16
BAND = 8  # rows that fill whole cache lines of an output whose axes are swapped


class Sums(Routine):
    """Applies `stencil`, perhaps swaps rows with columns, and `then` applies other sums to that."""

    def __init__(self, stencil: Stencil, swap: bool = False, then: Sums | None = None) -> None:
        height, width = stencil.target_shape
        weights = np.pad(stencil.weights, [(0, 0), (0, -stencil.weights.shape[1] % CHUNK)])
        patch_rows = PATCH_ROWS if len(weights) > 1 else 1
        # An odd number, so that the rows of a block do not compete for the same cache sets.
        patches = (len(stencil.columns) // CHUNK + 2) | 1
        columns = np.full(patches * CHUNK, OUTSIDE)
        columns[: len(stencil.columns)] = stencil.columns
        live_rows, live_columns = occupied(stencil.rows), occupied(stencil.columns)
        own = (width, height) if swap else (height, width)
        between = aligned_zeros(*own) if then else np.empty(0)
        self.shape: tuple[int, int] = then.shape if then else own
        if then:
            then.bind(between, np.empty(then.shape))
        self.wanted = np.ones((height, patches), dtype=bool)
        super().__init__(
            source_of("popsim.space.routines.sums"),
            "convolve",
            padded=aligned_zeros(len(stencil.rows), patches, CHUNK),
            patches=patches,
            peaks=np.zeros((len(stencil.rows) // patch_rows + 2, patches)),
            patch_rows=patch_rows,
            rows=stencil.rows,
            columns=columns,
            **stencil.sizes,
            first_row=live_rows.start,
            end_row=live_rows.stop,
            first_patch=live_columns.start // CHUNK,
            end_patch=-(-live_columns.stop // CHUNK),
            weights=weights,
            weights_width=weights.shape[1],
            **_blocks(weights, patch_rows, patches),
            patch_below=patches if patch_rows > 1 else 0,
            swap=swap,
            target_height=self.shape[0],
            target_width=self.shape[1],
            totals=aligned_zeros(BAND, CHUNK),
            wanted=self.wanted,
            then=then,
            between=between.ravel(),
        )

    def restrict(self, cells: np.ndarray) -> int:
        """From now on, work out only the chunks that hold these targets. Returns their size."""
        chunks = np.logical_or.reduceat(cells, np.arange(0, cells.shape[1], CHUNK), axis=1)
        self.wanted[:, : chunks.shape[1]] = chunks
        return CHUNK * int(np.count_nonzero(chunks))


def _blocks(weights: np.ndarray, patch_rows: int, patches: int) -> dict[str, Any]:
    """The blocks that have any weight, heaviest first, as the routine's record lists them."""
    height, width = weights.shape
    masses = weights.reshape(height, -1, CHUNK).sum(axis=2)
    masses = np.add.reduceat(masses, np.arange(0, height, patch_rows), axis=0)
    order = np.argsort(-masses, axis=None, kind="stable")[: np.count_nonzero(masses)]
    down, across = np.unravel_index(order, masses.shape)
    top, left = down * patch_rows, across * CHUNK
    return {
        "blocks": len(order),
        "masses": masses[down, across],
        "block_rows": np.minimum(height - top, patch_rows),
        "first_peaks": down * patches + across,
        "first_sources": top * patches * CHUNK + left,
        "first_weights": top * width + left,
    }

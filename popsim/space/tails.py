"""Exact tails for wide kernels: ever more local methods, each for the cells still in doubt.

One FFT settles the cells near the peak, or all of them in a full habitat. FFTs between tiles
settle the tails. Direct sums take what is left, such as the cells at the rim of a tophat.
"""

import contextlib
import functools
import math

import numpy as np

from popsim.native.loader import CannotCompile
from popsim.space.fourier import Fourier
from popsim.space.stencil import OUTSIDE, Stencil
from popsim.space.sums import Sums
from popsim.space.tiles import Tiles, norms, trusted

SIZES = sorted(factor << power for factor in (4, 6) for power in range(20))
# The weights may fall this far across a block, for tiles to settle most cells, and nearly all.
STEEP, GENTLE = 1e-8, 1e-6
# A pass over the tiles costs about as much, for each cell, as this many terms of a direct sum.
TILE_COST = 2000


class ExactTails:
    def __init__(self, stencil: Stencil) -> None:
        self.stencil = stencil
        self.whole, self.sums = Fourier(stencil), Sums(stencil)
        self.sizes = tile_sizes(stencil)
        self.tiles = functools.cache(functools.partial(Tiles, stencil))
        # A source cell can stand in several places of the padding, which raises the norm.
        inside = (cells[cells != OUTSIDE] for cells in (stencil.rows, stencil.columns))
        copies = math.prod(np.bincount(cells).max(initial=1) for cells in inside)
        self.norm = norms(stencil.weights[None])[0] * math.sqrt(copies)

    def __call__(self, source: np.ndarray, target: np.ndarray) -> None:
        source = source.reshape(self.stencil.source_shape)
        target = target.reshape(self.stencil.target_shape)
        with np.errstate(all="ignore"):
            lowest, highest = source.min(), source.max()
            if not np.isfinite([lowest, highest]).all():
                target[...] = np.nan
            elif lowest < 0:
                below = np.empty_like(target)
                self._spread(np.maximum(source, 0), target)
                self._spread(np.maximum(-source, 0), below)
                target -= below
            else:
                self._spread(source, target)

    def _spread(self, source: np.ndarray, target: np.ndarray) -> None:
        """For a source that is nowhere negative, so that a value's size shows its accuracy."""
        self.whole(source, target)
        pending = ~trusted(target, self.norm * norms(source[None])[0])
        for size in self.sizes:
            if self.sums.restrict(pending) * self.stencil.weights.size <= TILE_COST * target.size:
                break
            with contextlib.suppress(CannotCompile):  # the direct sums then have more to do
                self.tiles(size).improve(source, target, pending)
        if self.sums.restrict(pending):
            self.sums(source, target)


def tile_sizes(stencil: Stencil) -> list[int]:
    """From the largest tiles that are likely to settle cells, to ones that should settle all.

    Large tiles make few pairs, but the weights may only fall so far across one.
    """
    weights = stencil.weights
    dimensions = 1 if stencil.target_shape[0] == 1 else 2
    row, column = np.unravel_index(weights.argmax(), weights.shape)
    line = max(weights[row], weights[:, column], key=len)
    # Each distance occurs on both sides of the peak.
    falling = np.sort(line[line > 0])[::-2]
    largest = min(max(stencil.target_shape) / (32 if dimensions == 1 else 8), len(falling) / 2)

    def fitting(distance: int, fall: float) -> int:
        cells = np.count_nonzero(falling[distance:] >= fall * falling[distance:][:1])
        side = largest
        if distance + cells < len(falling):
            side = min(side, cells / (2 * math.sqrt(dimensions)))
        return max(int(np.searchsorted(SIZES, side, side="right")) - 1, 0)

    # Fat tails are steepest at the peak, and thin ones far from it.
    distances = 0, len(falling) // 2
    first = max(fitting(distance, STEEP) for distance in distances)
    last = min(fitting(distance, GENTLE) for distance in distances)
    steps = {*range(first, last, -4), last, max(last - 2, 0)}
    return [SIZES[step] for step in sorted(steps, reverse=True)]

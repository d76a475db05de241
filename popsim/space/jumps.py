"""A kernel as the jumps that one individual can make, for drawing where a crowd lands.

The landings are multinomial. A few individuals draw one by one, by inversion: 16 random bits
mostly settle a jump, and the others get more. A crowd is shared out by the conditional binomial
method, likeliest jump first, for as long as that jump expects many of those who are left. So a
billion cost about one random number for each cell that they reach.
"""

import functools
import threading
from dataclasses import dataclass

import numpy as np

from popsim.space.dispersal import weights_by_move
from popsim.space.grid import Grid
from popsim.space.kernels import Kernel
from popsim.space.stencil import OUTSIDE, GridAxis

MANY = 12  # individuals, who take as long one by one as a binomial draw does
CROWD = 2000  # from which on that is quicker than a slot each
SLOTS = 2**16  # equal parts of the chances, so that a random word picks four
UNSETTLED = -1  # in the place of a slot's jump, if it has several
FAR = 2**62  # in the place of its stride
STAYS = -2  # in the place of a row or column: an edge turns the jump back
MOST_KEPT = 8_000_000  # jumps, of 24 bytes each: the next replicate meets the same winds
ROUND_OFF = 1e-11  # of the weights' sum: a loss below this is no loss
NEGLIGIBLE = 1e-30  # a chance that not even 1e18 individuals will meet
# The guide table has 2^10 entries for each halving of a chance, which is read from its bits.
GUIDE_SHIFT, GUIDE_LENGTH = 42, 64 * 2**10
BITS_OF_ONE = 0x3FF0000000000000


@dataclass(frozen=True, eq=False)
class Jumps:
    """From row i and column j, jump k leads to `rows[i + down[k]]`, `columns[j + across[k]]`."""

    down: np.ndarray
    across: np.ndarray
    remaining: np.ndarray  # the chance of each jump and all later ones together, and then 0
    rows: np.ndarray  # each is a row, OUTSIDE or STAYS
    columns: np.ndarray
    staying: tuple[int, int]  # the `down` and `across` of no jump at all
    width: int  # of the grid

    @functools.cached_property
    def guide(self) -> np.ndarray:
        """Where to begin the search for a chance in `remaining`, as in Chen and Asau's method."""
        tops = (BITS_OF_ONE - (np.arange(GUIDE_LENGTH) << GUIDE_SHIFT)).view(float)
        return np.append(self.inverse(tops), len(self.down) - 1)

    @functools.cached_property
    def slots(self) -> np.ndarray:
        ends = self.inverse(np.maximum(np.arange(SLOTS + 1) / SLOTS, NEGLIGIBLE**2))
        return np.where(ends[:-1] == ends[1:], ends[1:], UNSETTLED)

    @functools.cached_property
    def margins(self) -> tuple[int, int]:
        """The most rows and columns that a settled slot goes. The lost go beyond the grid."""
        settled = self.slots[self.slots != UNSETTLED]
        pairs = zip((self.down, self.across), self.staying, strict=True)
        down, across = (int(abs(steps[settled] - none).max(initial=0)) for steps, none in pairs)
        return down, across

    @functools.cached_property
    def strides(self) -> np.ndarray:
        """For each slot, from a cell within those margins to where it leads; or FAR."""
        strides = (self.down - self.staying[0]) * self.width + self.across - self.staying[1]
        return np.where(self.slots == UNSETTLED, FAR, strides[self.slots])

    def inverse(self, chances: np.ndarray) -> np.ndarray:
        """The last jump at which at least this much remains."""
        return len(self.down) - self._rising.searchsorted(chances)

    @functools.cached_property
    def _rising(self) -> np.ndarray:
        return self.remaining[::-1].copy()

    def draw(self, generator: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The jumps that so many individuals make, and how many make each. Some may recur."""
        if count < CROWD:
            words = generator.bit_generator.random_raw(-(-count // 4))
            slots = words.astype("<u8").view("<u2")[:count]
            again = np.flatnonzero((made := self.slots[slots]) == UNSETTLED)
            made[again] = self.inverse((slots[again] + (1 - generator.random(len(again)))) / SLOTS)
            return made, np.ones(count)
        remaining, takers = self.remaining, list[int]()
        while count:
            chance = 1 - remaining[len(takers) + 1] / remaining[len(takers)]
            if count * chance < MANY:
                break
            takers.append(int(generator.binomial(count, chance)))
            count -= takers[-1]
        alone = self.inverse((1 - generator.random(count)) * remaining[len(takers)])
        return np.append(np.arange(len(takers)), alone), np.append(takers, np.ones(count))


_kept: dict[tuple[Kernel, Grid], Jumps] = {}  # the latest to be used comes last
_keeping = threading.Lock()


def kernel_jumps(kernel: Kernel, grid: Grid) -> Jumps:
    """With the weights that `disperse` has."""
    with _keeping:
        _kept[kernel, grid] = jumps = _kept.pop((kernel, grid), None) or _jumps(kernel, grid)
        while len(_kept) > 2 and sum(len(each.down) + SLOTS for each in _kept.values()) > MOST_KEPT:
            del _kept[next(iter(_kept))]
    return jumps


def _jumps(kernel: Kernel, grid: Grid) -> Jumps:
    weights, axes = weights_by_move(kernel, grid)
    down, across = np.nonzero(weights > NEGLIGIBLE)
    rows, columns = (
        axis.sources(np.arange(axis.moves()[0], axis.moves()[-1] + axis.cells)) for axis in axes
    )
    chances = weights[down, across]
    if (lost := 1 - chances.sum()) > ROUND_OFF and grid.boundary == "absorbing":
        down, across = np.append(down, len(rows)), np.append(across, 0)
        chances, rows = np.append(chances, lost), np.append(rows, [OUTSIDE] * axes[0].cells)
    # Rounded, or the last bit would order the jumps of one length, differently on each computer.
    order = np.argsort(-chances.astype(np.float32), kind="stable")
    staying = -axes[0].moves()[0], -axes[1].moves()[0]
    remaining = _remaining(chances[order])
    return Jumps(down[order], across[order], remaining, rows, columns, staying, grid.shape[-1])


@functools.lru_cache(maxsize=2)
def neighbour_jumps(grid: Grid) -> Jumps:
    """To each adjacent site alike. A reflecting edge turns a migrant back."""
    rows, columns = (
        GridAxis(cells, grid.boundary).sources(np.arange(-1, cells + 1))
        for cells in (1, *grid.shape)[-2:]
    )
    if grid.boundary == "reflecting":
        rows[[0, -1]] = columns[[0, -1]] = STAYS
    down, across = np.array(grid.neighbours).T.copy() + 1
    return Jumps(
        down, across, _remaining(np.ones(len(down))), rows, columns, (1, 1), grid.shape[-1]
    )


def _remaining(chances: np.ndarray) -> np.ndarray:
    """Added up from the least, so that the rarest jumps keep their digits."""
    sums = np.cumsum(chances[::-1])[::-1]
    return np.append(sums / sums[0], 0)

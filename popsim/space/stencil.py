"""A kernel, a grid and its boundary, reduced to weights that slide over a padded field."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from popsim.errors import InputError
from popsim.space.ellipses import Stretch, ellipse_weights
from popsim.space.grid import Boundary, Grid
from popsim.space.images import wrapped_weights
from popsim.space.kernels import Ellipse, Gaussian, Kernel, Mixture, Radial, Shifted
from popsim.space.weights import SMALLEST_NORMAL, Profile, cell_weights

OUTSIDE = -1


@dataclass(frozen=True)
class Part:
    """One radial kernel of a mixture. `shift` is in cells, along the axes of the field."""

    share: float
    kernel: Radial
    shift: tuple[float, ...]
    stretch: Stretch | None = None


@dataclass(frozen=True)
class GridAxis:
    """A row or column of cells, and the ends that it has.

    Reflection is a ring of twice the length, folded in half. Usually the source can be mirrored
    onto the ring instead. That is half the work, but would mirror a shift or an ellipse too. An
    axis with either is `unfolded`: its targets are the whole ring, and are folded afterwards.
    """

    cells: int
    boundary: Boundary
    unfolded: bool = False
    reach: float = math.inf  # in cells: no longer move has a weight that is wanted

    @property
    def period(self) -> int:
        return 2 * self.cells if self.boundary == "reflecting" else self.cells

    @property
    def targets(self) -> int:
        return self.period if self.unfolded else self.cells

    @property
    def is_within_reach(self) -> bool:
        """Whether the wanted moves are too short to cross the domain, or to meet round a ring."""
        return self.reach < (self.cells if self.boundary == "absorbing" else self.period // 2)

    def moves(self) -> np.ndarray:
        """Every distinct move from one cell to another."""
        if self.is_within_reach:
            return np.arange(-int(self.reach), int(self.reach) + 1)
        if self.boundary == "absorbing":
            return np.arange(1 - self.cells, self.cells)
        return np.arange(self.period) - self.period // 2

    def sources(self, places: np.ndarray) -> np.ndarray:
        """The cell that stands at each place, within the domain or beyond it."""
        if self.boundary != "absorbing":
            places = places % self.period
        if self.boundary == "reflecting" and not self.unfolded:
            places = np.minimum(places, self.period - 1 - places)
        return np.where((places >= 0) & (places < self.cells), places, OUTSIDE)


@dataclass(frozen=True, eq=False)
class Stencil:
    """target[i, j] = the sum over a and b of weights[a, b] source[rows[i + a], columns[j + b]].

    A line is a plane of one row. An index of OUTSIDE reads as 0.
    """

    weights: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    source_shape: tuple[int, int]

    @property
    def target_shape(self) -> tuple[int, int]:
        height, width = self.weights.shape
        return len(self.rows) - height + 1, len(self.columns) - width + 1

    @property
    def terms(self) -> int:
        """How many products its direct sums have."""
        spans = [len(sources[occupied(sources)]) for sources in (self.rows, self.columns)]
        return math.prod([*self.target_shape, *map(min, self.weights.shape, spans)])

    @functools.cached_property
    def marginals(self) -> tuple[np.ndarray, np.ndarray]:
        """The sum of each row of weights, and of each column."""
        return self.weights.sum(axis=1), self.weights.sum(axis=0)

    def cut(self, spare: float) -> "Stencil":
        """Without the outermost weights that add up to at most `spare` on each side."""
        kept, sources = [], []
        for sums, cells in zip(self.marginals, (self.rows, self.columns), strict=True):
            needed = np.flatnonzero((sums.cumsum() > spare) & (sums[::-1].cumsum()[::-1] > spare))
            first, end = (needed[0], needed[-1] + 1) if len(needed) else (len(sums) - 1, len(sums))
            kept.append(slice(first, end))
            sources.append(cells[first : len(cells) - len(sums) + end].copy())
        weights = self.weights[kept[0], kept[1]]
        if weights.flags.c_contiguous and weights.shape == self.weights.shape:
            return self
        return Stencil(weights.copy(), sources[0], sources[1], self.source_shape)

    @property
    def sizes(self) -> dict[str, int]:
        """Under the names that the routines' records give them."""
        names = "source_height source_width height width kernel_height kernel_width"
        sizes = *self.source_shape, *self.target_shape, *self.weights.shape
        return dict(zip(names.split(), sizes, strict=True))


def occupied(sources: np.ndarray) -> slice:
    """A stencil's rows or columns without their empty margins."""
    inside = np.flatnonzero(sources != OUTSIDE)
    return slice(int(inside[0]), int(inside[-1]) + 1) if len(inside) else slice(0, 1)


def gather(field: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """OUTSIDE indexes a last row and column of zeros."""
    return np.pad(field, (0, 1)).take(rows, axis=0).take(columns, axis=1)


def parts_of(kernel: Kernel, grid: Grid) -> tuple[Part, ...]:
    """The kernel without its nesting, and without the parts that have no weight."""
    if isinstance(kernel, Mixture):
        return tuple(
            replace(part, share=weight * part.share)
            for weight, inner in kernel.parts
            if weight
            for part in parts_of(inner, grid)
        )
    if isinstance(kernel, Shifted):
        x, y = (*kernel.shift, 0.0)[:2]
        if y and len(grid.shape) == 1:
            raise InputError("has a shift along y, but space is a line. Give one number.")
        shift = np.array([-y if grid.north_up else y, x][-len(grid.shape) :]) / grid.dx
        # 0.3 / 0.1 is meant as three cells, and should not leave a sliver in a fourth.
        shift = np.where(abs(shift - shift.round()) < 1e-15 * abs(shift), shift.round(), shift)
        return tuple(
            replace(part, shift=tuple((shift + part.shift).tolist()))
            for part in parts_of(kernel.kernel, grid)
        )
    if isinstance(kernel, Ellipse):
        stretch = Stretch(kernel.aspect, -kernel.angle if grid.north_up else kernel.angle)
        return (Part(1.0, kernel.kernel.simplest(), (0.0, 0.0), stretch),)
    return (Part(1.0, kernel.simplest(), (0.0,) * len(grid.shape)),)


def mixed_weights(parts: tuple[Part, ...], axes: tuple[GridAxis, ...], dx: float) -> np.ndarray:
    """The share that makes each of the axes' `moves`."""
    weights = sum(
        part.share * _weights(part.kernel, part.shift, axes, dx, part.stretch) for part in parts
    )
    return np.where(np.less(weights, SMALLEST_NORMAL), 0, weights)


def make_stencil(weights: np.ndarray, axes: tuple[GridAxis, ...]) -> Stencil:
    if len(axes) == 1:
        weights, axes = weights[None], (GridAxis(1, "absorbing"), *axes)
    rows, columns = (
        axis.sources(np.arange(-axis.moves()[-1], axis.targets - axis.moves()[0])) for axis in axes
    )
    return Stencil(weights[::-1, ::-1], rows, columns, (axes[0].cells, axes[1].cells)).cut(0)


def reach_of(parts: tuple[Part, ...], axes: tuple[GridAxis, ...], dx: float, level: float) -> float:
    """A number of cells beyond which every weight is below `level`; perhaps infinite."""
    with np.errstate(all="ignore"):
        return 1 + max(
            Profile(part.kernel, dx, len(axes)).reach(level)
            * (part.stretch.longest if part.stretch else 1)
            + max(map(abs, part.shift))
            for part in parts
        )


@functools.lru_cache(maxsize=4)
def _weights(
    kernel: Radial,
    shift: tuple[float, ...],
    axes: tuple[GridAxis, ...],
    dx: float,
    stretch: Stretch | None = None,
) -> np.ndarray:
    if isinstance(kernel, Gaussian) and len(axes) == 2 and not stretch:
        return np.outer(*(_weights(kernel, (shift[i],), (axes[i],), dx) for i in range(2)))
    profile = Profile(kernel, dx, len(axes))
    moves = [axis.moves() for axis in axes]
    with np.errstate(all="ignore"):
        if all(axis.boundary == "absorbing" or axis.is_within_reach for axis in axes):
            centres = [k - along for k, along in zip(moves, shift, strict=True)]
            if stretch:
                return ellipse_weights(profile, stretch, centres)
            return cell_weights(profile, centres)
        return wrapped_weights(profile, shift, [axis.period for axis in axes], stretch)[
            np.ix_(*moves)
        ]

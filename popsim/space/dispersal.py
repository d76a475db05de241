"""Convolution with a kernel: the quickest method that is exact enough, on a given grid.

The choice depends on sizes alone, never on timings, so a run repeats bit for bit.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from popsim.native.loader import CannotCompile
from popsim.space import digits, fourier, laplace, reference
from popsim.space.digits import Allowance
from popsim.space.grid import Grid
from popsim.space.kernels import Gaussian, Kernel, Laplace
from popsim.space.stencil import (
    GridAxis,
    Part,
    Stencil,
    make_stencil,
    mixed_weights,
    parts_of,
    reach_of,
)
from popsim.space.sums import CHUNK, Sums
from popsim.space.tails import ExactTails
from popsim.space.weights import SMALLEST_NORMAL

# Without exact tails, the share of a kernel that may be dropped from each of its sides.
SPARE = 1e-17
# Weights are first worked out as far as this share, which is all that most runs in the plane need.
NEAR = 1e-35
# Costs of ExactTails, in terms of a direct sum: for each cell at best and at worst, and each call.
TAILS_COST, WORST_TAILS_COST, TAILS_OVERHEAD = 3000, 7000, 10**7
IN_DIGITS = "FFTs of digits, in a window round the population, since the kernel is wide"

# (source, target): overwrites the target. Both are C-contiguous float64, of the grid's shape.
Dispersal = Callable[[np.ndarray, np.ndarray], None]
Parts = tuple[Part, ...]
GridAxes = tuple[GridAxis, ...]


class Method(NamedTuple):
    name: str  # with what it is about the kernel that suits it
    build: Callable[[], Dispersal]


def build_dispersal(
    kernel: Kernel,
    grid: Grid,
    exact_tails: bool = True,
    allowance: Allowance | None = None,
    transposed: bool = False,
    compiled: bool = True,
) -> Dispersal:
    """The operator K that moves a field by `kernel`. Use it from one thread at a time.

    With `exact_tails` each cell is within 1e-9 of direct summation, relatively, or else within the
    `allowance`; without, errors are round-off relative to the peak. `transposed` gives K^T, which
    turns a 0/1 mask into the share of each cell's propagules that lands on it. Unless `compiled`,
    it is plain NumPy.
    """
    parts = parts_of(kernel, grid)
    if transposed:
        parts = tuple(replace(part, shift=tuple(-x for x in part.shift)) for part in parts)
    # Mirroring the source is the transpose of folding the target.
    axes = _axes(parts, grid, folds=not transposed)
    build = _choose(parts, axes, grid.dx, exact_tails, allowance).build if compiled else None
    method = _or_reference(build, parts, axes, grid.dx, exact_tails)
    if any(axis.unfolded for axis in axes):
        return functools.partial(_folded, method, np.zeros([axis.targets for axis in axes]))
    return method


def method_name(kernel: Kernel, grid: Grid, exact_tails: bool, allowance: Allowance | None) -> str:
    """Of what `build_dispersal` would use. Raises the same InputError, and compiles nothing."""
    parts = parts_of(kernel, grid)
    axes = _axes(parts, grid, folds=True)
    if not _by_recursions(parts, axes, grid.dx):
        mixed_weights(parts, axes, grid.dx)
    return _choose(parts, axes, grid.dx, exact_tails, allowance).name


def weights_by_move(kernel: Kernel, grid: Grid) -> tuple[np.ndarray, GridAxes]:
    """The share that makes each of the axes' `moves`, as far as any individual will go.

    A line is a plane of one row.
    """
    parts, axes = parts_of(kernel, grid), tuple(GridAxis(n, grid.boundary) for n in grid.shape)
    axes = _within(parts, axes, grid.dx, SPARE * 1e-3)
    weights = np.atleast_2d(mixed_weights(parts, axes, grid.dx))
    return weights, (GridAxis(1, "absorbing"), *axes)[-2:]


def _axes(parts: Parts, grid: Grid, folds: bool) -> GridAxes:
    folds = folds and grid.boundary == "reflecting"
    return tuple(
        GridAxis(
            cells, grid.boundary, folds and any(part.shift[index] or part.stretch for part in parts)
        )
        for index, cells in enumerate(grid.shape)
    )


def _by_recursions(parts: Parts, axes: GridAxes, dx: float) -> list[Callable[[], Dispersal]]:
    """One for each part, if all are Laplace kernels that two running sums can apply."""
    each: list[Callable[[], Dispersal]] = []
    for part in parts:
        if not isinstance(part.kernel, Laplace) or len(axes) > 1 or axes[0].unfolded:
            return []
        decay, [shift] = dx / part.kernel.scale, part.shift
        if not laplace.FINEST <= decay <= laplace.COARSEST or abs(shift) > axes[0].cells - 1:
            return []
        each.append(functools.partial(laplace.Recursions, decay, axes[0], shift, part.share))
    return each


def _or_reference(
    build: Callable[[], Dispersal] | None,
    parts: Parts,
    axes: GridAxes,
    dx: float,
    exact_tails: bool,
) -> Dispersal:
    with contextlib.suppress(CannotCompile):
        if build:
            return build()
    return reference.convolution(_stencil(parts, axes, dx, 0.0), exact_tails)


def _in_digits(
    parts: Parts,
    axes: GridAxes,
    dx: float,
    allowance: Allowance,
    exact: Callable[[], Dispersal],
    cost: float,
) -> Dispersal:
    otherwise = functools.partial(_or_reference, exact, parts, axes, dx, True)
    return digits.Digits(functools.partial(_stencil, parts, axes, dx), allowance, otherwise, cost)


def _choose(
    parts: Parts, axes: GridAxes, dx: float, exact_tails: bool, allowance: Allowance | None
) -> Method:
    if recursions := _by_recursions(parts, axes, dx):
        name = "two running sums, as a Laplace kernel on a line allows"
        return Method(name, lambda: _summed([build() for build in recursions]))

    separates = len(axes) == 2 and all(
        isinstance(p.kernel, Gaussian) and not p.stretch for p in parts
    )
    if allowance and (cost := _exact_cost(parts, axes, dx, separates)) > 2 * digits.OVERHEAD:

        def exact() -> Dispersal:  # whose weights are worked out only if it is ever needed
            return _choose(parts, axes, dx, True, None).build()

        return Method(IN_DIGITS, lambda: _in_digits(parts, axes, dx, allowance, exact, cost))
    if exact_tails and separates:
        name = "direct sums along rows and then columns, as a Gaussian allows"
        return Method(name, lambda: _summed([_separable(part, axes, dx) for part in parts]))

    stencil = _stencil(parts, axes, dx, 0.0 if exact_tails else SPARE)
    cells, terms = math.prod(stencil.target_shape), stencil.terms
    if exact_tails and terms > TAILS_COST * cells + TAILS_OVERHEAD:
        tiles, cost = functools.partial(ExactTails, stencil), TAILS_COST * cells + TAILS_OVERHEAD
        if all(part.kernel.moment_limit() for part in parts):
            return Method("FFTs between tiles, since the kernel is wide", tiles)
        name = "FFTs of digits, since under a fat tail no cell is very small"
        return Method(name, lambda: _in_digits(parts, axes, dx, Allowance(), tiles, 2 * cost))
    if not exact_tails and terms > fourier.COST * fourier.length(stencil):
        return Method("one FFT, since the kernel is wide", lambda: fourier.Fourier(stencil))
    name = "direct sums, since the kernel is short or the grid is small"
    return Method(name, functools.partial(Sums, stencil))


def _exact_cost(parts: Parts, axes: GridAxes, dx: float, separates: bool) -> float:
    """Of a step with exact tails, in terms of a direct sum. It needs no weights."""
    taps = [min(2 * reach_of(parts, axes, dx, SMALLEST_NORMAL), len(axis.moves())) for axis in axes]
    cells = math.prod(axis.targets for axis in axes)
    if separates:
        return len(parts) * cells * (sum(taps) + 4 * CHUNK)
    padding = 1 if axes[0].boundary == "absorbing" else 3
    return cells * min(taps[0] * (taps[1] + CHUNK), padding * WORST_TAILS_COST)


@functools.lru_cache(maxsize=6)
def _stencil(parts: Parts, axes: GridAxes, dx: float, spare: float) -> Stencil:
    """Without the outermost weights, which add up to about `spare` on each side."""
    if spare >= NEAR and len(axes) == 2:
        axes = _within(parts, axes, dx, NEAR)
    if spare:
        return _stencil(parts, axes, dx, 0.0).cut(spare)
    return make_stencil(mixed_weights(parts, axes, dx), axes)


def _within(parts: Parts, axes: GridAxes, dx: float, share: float) -> GridAxes:
    """Without the longest moves, which together are made by less than this share."""
    reach = reach_of(parts, axes, dx, share / math.prod(axis.period for axis in axes))
    near = tuple(replace(axis, reach=reach) for axis in axes)
    return near if any(axis.is_within_reach for axis in near) else axes


def _summed(each: Sequence[Dispersal]) -> Dispersal:
    return functools.partial(_added, each) if each[1:] else each[0]


def _separable(part: Part, axes: GridAxes, dx: float) -> Sums:
    """A Gaussian in the plane is one along each row, then one along each column."""

    def along(index: int, share: float, lines: int) -> Stencil:
        line = _stencil((Part(share, part.kernel, (part.shift[index],)),), (axes[index],), dx, 0.0)
        return replace(line, rows=np.arange(lines), source_shape=(lines, axes[index].cells))

    columns = Sums(along(0, part.share, axes[1].targets), swap=True)
    return Sums(along(1, 1.0, axes[0].cells), swap=True, then=columns)


def _added(parts: Sequence[Dispersal], source: np.ndarray, target: np.ndarray) -> None:
    """The parts of a mixture, where each alone is quicker than all at once."""
    parts[0](source, target)
    share = np.empty_like(target)
    for part in parts[1:]:
        part(source, share)
        with np.errstate(all="ignore"):
            target += share


def _folded(unfolded: Dispersal, field: np.ndarray, source: np.ndarray, target: np.ndarray) -> None:
    """Reflection of a shifted kernel: disperse onto a `field` twice as long, and fold that."""
    unfolded(source, field)
    for axis, cells in enumerate(target.shape):
        if field.shape[axis] > cells:
            inside, beyond = np.split(field, 2, axis)
            with np.errstate(all="ignore"):
                field = inside + np.flip(beyond, axis)
    target[...] = field

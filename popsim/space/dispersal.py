"""Convolution with a kernel: the quickest method that is exact enough, on a given grid.

The choice depends on sizes alone, never on timings, so a run repeats bit for bit.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from popsim.native.loader import CannotCompile
from popsim.space import fourier, laplace, reference
from popsim.space.grid import Grid
from popsim.space.kernels import Gaussian, Kernel, Laplace
from popsim.space.stencil import GridAxis, Part, Stencil, make_stencil, mixed_weights, parts_of
from popsim.space.sums import Sums
from popsim.space.tails import ExactTails

# Without exact tails, the share of a kernel that may be dropped from each of its sides.
SPARE = 1e-17
# Costs, in terms of a direct sum: an FFT's for each float, and ExactTails' for each cell and call.
FOURIER_COST, TAILS_COST, TAILS_OVERHEAD = 120, 3000, 10**7

# (source, target): overwrites the target. Both are C-contiguous float64, of the grid's shape.
Dispersal = Callable[[np.ndarray, np.ndarray], None]


def build_dispersal(
    kernel: Kernel,
    grid: Grid,
    exact_tails: bool = True,
    transposed: bool = False,
    compiled: bool = True,
) -> Dispersal:
    """The operator K that moves a field by `kernel`. Use it from one thread at a time.

    With `exact_tails` each cell is within 1e-9 of direct summation, relatively; without, errors
    are round-off relative to the peak. `transposed` gives K^T, which turns a 0/1 mask into the
    share of each cell's propagules that lands on it. Unless `compiled`, it is plain NumPy.
    """
    parts = parts_of(kernel, grid)
    if transposed:
        parts = tuple(replace(part, shift=tuple(-x for x in part.shift)) for part in parts)
    # Mirroring the source is the transpose of folding the target.
    axes = _axes(parts, grid, folds=not transposed)
    try:
        method = _choose(parts, axes, grid.dx, exact_tails) if compiled else None
    except CannotCompile:
        method = None
    method = method or reference.convolution(_stencil(parts, axes, grid.dx, 0.0), exact_tails)
    if any(axis.unfolded for axis in axes):
        return functools.partial(_folded, method, np.zeros([axis.targets for axis in axes]))
    return method


def check_dispersal(kernel: Kernel, grid: Grid) -> None:
    """Raise the InputError that `build_dispersal` would, without compiling anything."""
    parts = parts_of(kernel, grid)
    if not _by_recursions(parts, len(grid.shape), grid.dx):
        mixed_weights(parts, _axes(parts, grid, folds=True), grid.dx)


def _axes(parts: tuple[Part, ...], grid: Grid, folds: bool) -> tuple[GridAxis, ...]:
    folds = folds and grid.boundary == "reflecting"
    return tuple(
        GridAxis(cells, grid.boundary, folds and any(part.shift[index] for part in parts))
        for index, cells in enumerate(grid.shape)
    )


def _by_recursions(parts: tuple[Part, ...], dimensions: int, dx: float) -> float | None:
    """The decay over one cell, if this is a Laplace kernel that two running sums can apply."""
    only = parts[0].kernel if len(parts) == 1 and not any(parts[0].shift) else None
    if not isinstance(only, Laplace) or dimensions > 1:
        return None
    decay = dx / only.scale
    return decay if laplace.FINEST <= decay <= laplace.COARSEST else None


def _choose(
    parts: tuple[Part, ...], axes: tuple[GridAxis, ...], dx: float, exact_tails: bool
) -> Dispersal:
    if decay := _by_recursions(parts, len(axes), dx):
        return laplace.Recursions(decay, axes[0])

    if exact_tails and len(axes) == 2 and all(isinstance(p.kernel, Gaussian) for p in parts):
        each = [_separable(part, axes, dx) for part in parts]
        return functools.partial(_added, each) if each[1:] else each[0]

    stencil = _stencil(parts, axes, dx, 0.0 if exact_tails else SPARE)
    cells, terms = math.prod(stencil.target_shape), stencil.terms
    if exact_tails and terms > TAILS_COST * cells + TAILS_OVERHEAD:
        return ExactTails(stencil)
    if not exact_tails and terms > FOURIER_COST * fourier.length(stencil):
        return fourier.Fourier(stencil)
    return Sums(stencil)


@functools.lru_cache(maxsize=2)
def _stencil(
    parts: tuple[Part, ...], axes: tuple[GridAxis, ...], dx: float, spare: float
) -> Stencil:
    return make_stencil(mixed_weights(parts, axes, dx), axes, spare)


def _separable(part: Part, axes: tuple[GridAxis, ...], dx: float) -> Sums:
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

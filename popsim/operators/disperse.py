"""`disperse(density, kernel)`: where a density lands, by a kernel that the spec names.

A kernel with a shape is a convolution. `neighbours` is arithmetic on adjacent sites.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from popsim.equations.operator import Call, Context, Moment, Operator
from popsim.equations.tree import Node, derived
from popsim.errors import InputError
from popsim.operators.neighbours import neighbours_moment, to_neighbours
from popsim.space.axes import Y
from popsim.space.dispersal import Dispersal, build_dispersal
from popsim.space.grid import Grid
from popsim.space.kernels import Kernel

if TYPE_CHECKING:
    from popsim.spec.experiment import Experiment

FARTHEST = {1: 4096, 2: 192}  # sites, each way, over which a kernel on a lattice is summed
MISSING_MASS, LAST_TERM = 1e-9, 1e-12  # relative: the most that this sum may leave out
KEPT_KERNELS = 4  # of one that changes: enough for the seasons of a year


@dataclass(frozen=True)
class Disperse(Operator):
    """On a grid, any further operands are the numbers of a kernel that changes."""

    usage = {"disperse": ("density", "kernel")}
    keeps_zero = True
    kernel: str

    @classmethod
    def parse(cls, call: Call) -> Node:
        super().parse(call)
        density, kernel = call.arguments
        if kernel.kind != "kernel":
            raise InputError("needs the name of a kernel. Declare one under `dispersal`.")
        return cls(kernel.label)(density)

    def local(self, *operands: Node) -> Node:
        return operands[0]

    def bounds(self, *operands: tuple[Any, Any]) -> tuple[Any, Any]:
        low, high = operands[0]
        return np.minimum(low, 0), np.maximum(high, 0)

    def on_grid(self, experiment: Experiment, *operands: Node) -> Node:
        [density] = operands
        if self.kernel in experiment.fractions:
            return to_neighbours(experiment, self.kernel, density)
        if sizes := experiment.changing_sizes(self.kernel):
            return self(density, *sizes.values())
        if experiment.habitat_reflects:
            return self(density) + derived(_returned_share, self.kernel) * density
        return self(density)

    def numpy(self, context: Context) -> Callable[..., np.ndarray]:
        spread = self._spreading(context, compiled=False)
        shape = context.experiment.grid.shape

        def disperse(density: np.ndarray, *sizes: np.ndarray) -> np.ndarray:
            landed = np.empty(density.shape)
            for index in np.ndindex(density.shape[:Y]):
                spread(density[index].reshape(shape), *sizes, landed[index].reshape(shape))
            return landed

        return disperse

    def compiled(self, context: Context) -> Callable[..., None]:
        return self._spreading(context, compiled=True)

    def _spreading(self, context: Context, compiled: bool) -> Callable[..., None]:
        experiment, name = context.experiment, self.kernel
        if not experiment.changing_sizes(name):
            return _convolution(context, name, compiled=compiled)
        if context.allowance:  # which any step's kernel may turn out to need
            context.allowance.is_read = True

        @lru_cache(maxsize=KEPT_KERNELS)
        def built(*sizes: float) -> tuple[Dispersal, np.ndarray | None]:
            returned = (
                _returned_share(experiment, name, *sizes) if experiment.habitat_reflects else None
            )
            return _convolution(context, name, *sizes, compiled=compiled), returned

        def spread(source: np.ndarray, *rest: np.ndarray) -> None:
            *sizes, target = rest
            convolve, returned = built(*(float(size.flat[0]) for size in sizes))
            convolve(source, target)
            if returned is not None:
                with np.errstate(all="ignore"):
                    target += returned * source

        return spread

    def moment(self, experiment: Experiment) -> Moment:
        """In continuous space, of the kernel itself. On a lattice, of its jumps between sites."""
        if self.kernel in experiment.fractions:
            return neighbours_moment(experiment, self.kernel)
        grid, kernel = experiment.grid, experiment.kernel(self.kernel)
        limit = kernel.moment_limit()
        if not grid.lattice or not limit:
            return Moment(lambda s: kernel.moment(s, len(grid.shape)), limit, kernel.width())
        jumps, weights = _jumps(kernel, replace(grid, boundary="absorbing"))

        def terms(s: float) -> np.ndarray:
            return np.exp(np.log(weights) + s * jumps)

        def holds(s: float) -> bool:
            return weights.sum() > 1 - MISSING_MASS and terms(s)[-1] <= LAST_TERM * terms(s).sum()

        return Moment(lambda s: float(terms(s).sum()), limit, max(kernel.width(), grid.dx), holds)


def _convolution(context: Context, name: str, *sizes: float, **options: bool) -> Dispersal:
    kernel = (experiment := context.experiment).kernel(name, *sizes)
    with experiment.blaming("dispersal", name):
        return build_dispersal(
            kernel,
            experiment.grid,
            context.exact_tails,
            context.allowance,
            **options,
        )


def _returned_share(experiment: Experiment, kernel: str, *sizes: float) -> np.ndarray:
    """For each cell, the share that would land outside the habitat, and so stays."""
    assert experiment.habitat is not None
    share = np.empty(experiment.shape)
    transposed = _convolution(Context(experiment), kernel, *sizes, transposed=True)
    transposed(np.ascontiguousarray(~experiment.habitat, float), share)
    return share


@lru_cache(maxsize=8)
def _jumps(kernel: Kernel, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Each distance along x, with the share that lands there, from one site's offspring."""
    reach = FARTHEST[dimensions := len(grid.shape)]
    source, landed = np.zeros((2, *(2 * reach + 1,) * dimensions))
    source[(reach,) * dimensions] = 1
    build_dispersal(kernel, replace(grid, shape=source.shape))(source, landed)
    return np.arange(-reach, reach + 1) * grid.dx, landed.reshape(-1, 2 * reach + 1).sum(axis=0)

"""`move(count, kernel)`: each individual draws its own destination. Its mean is `disperse`."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from popsim.equations.operator import Call, Context
from popsim.equations.tree import Node
from popsim.native.loader import load, source_of
from popsim.native.routine import Routine
from popsim.operators.disperse import Disperse
from popsim.operators.draws import Binomial, Draw, is_count
from popsim.operators.samplers import sampling_record
from popsim.space.jumps import CROWD, STAYS, Jumps, kernel_jumps, neighbour_jumps

if TYPE_CHECKING:
    from popsim.spec.experiment import Experiment

ROUTINES = "popsim.operators.routines.individuals"
CHUNK = 64  # cells, which are searched for arrivals only if there have been any
# (cells, their counts, the kernel's changing numbers) -> the cells that are reached, and by whom
Scatter = Callable[..., tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Move(Draw):
    """On a grid, any further operands are the numbers of a kernel that changes."""

    usage = {"move": ("count", "kernel")}
    method, spatial, counts, keeps_zero = "binomial", True, True, True
    hint = " move(n, kernel) needs a whole n, as poisson and binomial give."
    kernel: str = ""

    @classmethod
    def parse(cls, call: Call) -> Node:
        dispersed = Disperse.parse(call)
        super().parse(call)
        return cls(call.place, kernel=dispersed.label.kernel)(*dispersed.operands)

    def local(self, *operands: Node) -> Node:
        return operands[0]

    def mean(self, *operands: Node) -> Node:
        return Disperse(self.kernel)(*operands)

    def on_grid(self, experiment: Experiment, *operands: Node) -> Node:
        [count] = operands
        if (fraction := experiment.fractions.get(self.kernel)) is None:
            return self(count, *experiment.changing_sizes(self.kernel).values())
        leaving = Binomial(f"{self.place} leaving", over=self.over)(count, fraction)
        return count - leaving + self(experiment.in_habitat(leaving))

    def numpy(self, context: Context) -> Callable[..., np.ndarray]:
        scatter = self.scatter(context, compiled=False)

        def move(counts: np.ndarray, *sizes: np.ndarray) -> np.ndarray:
            [by_class] = counts.reshape(*counts.shape[:2], -1)
            landed = np.zeros(by_class.shape)
            for source, target in zip(by_class, landed, strict=True):
                cells, arrivals = scatter(
                    occupied := np.flatnonzero(source), source[occupied], *sizes
                )
                target[cells] = arrivals
            return landed.reshape(counts.shape)

        return move

    def compiled(self, context: Context) -> Callable[..., None] | None:
        if not sampling_record(self.method, context):
            return None
        routine = functools.lru_cache(1)(functools.partial(_routine, "move_field", context))
        load(source_of(ROUTINES), "move_field")  # which may raise CannotCompile
        if not context.experiment.changing_sizes(self.kernel):
            return routine(self._jumps(context.experiment))
        return lambda source, *rest: routine(self._jumps(context.experiment, *rest[:-1]))(
            source, rest[-1]
        )

    def scatter(self, context: Context, compiled: bool) -> Scatter:
        """The form for lists of cells, each counted through the rows of the grid and in order."""
        experiment = context.experiment
        landed = np.zeros(experiment.grid.cells)
        routine = functools.lru_cache(1)(functools.partial(_routine, "move_cells", context))
        reached, arrivals = np.empty(len(landed), np.int64), np.empty(len(landed))
        compiled = compiled and bool(sampling_record(self.method, context))
        if compiled:
            load(source_of(ROUTINES), "move_cells")  # which may raise CannotCompile

        def scatter(cells: np.ndarray, counts: np.ndarray, *sizes: Any) -> Any:
            jumps = self._jumps(experiment, *sizes) if sizes else fixed()
            if compiled:
                found = routine(jumps)(cells, counts, landed, reached, arrivals, len(cells))
                return reached[:found].copy(), arrivals[:found].copy()
            for generator in context.generators:
                _land(experiment, jumps, generator, cells, counts, landed)
            totals = landed[found := np.flatnonzero(landed)]
            landed[found] = 0
            return found, totals

        fixed = functools.cache(functools.partial(self._jumps, experiment))
        return scatter

    def _jumps(self, experiment: Experiment, *sizes: Any) -> Jumps:
        if self.kernel in experiment.fractions:
            return neighbour_jumps(experiment.grid)
        kernel = experiment.kernel(self.kernel, *sizes)
        with experiment.blaming("dispersal", self.kernel):
            return kernel_jumps(kernel, experiment.grid)


def _land(
    experiment: Experiment,
    jumps: Jumps,
    generator: np.random.Generator,
    cells: np.ndarray,
    counts: np.ndarray,
    landed: np.ndarray,
) -> None:
    """What `move` means. A number that is no count leaves NaN where it was."""
    width, habitat = experiment.grid.shape[-1], experiment.habitat
    for cell, count in zip(cells.tolist(), counts.tolist(), strict=True):
        if not is_count(count):
            landed[cell] = np.nan
            continue
        made, takers = jumps.draw(generator, int(count))
        rows = jumps.rows[cell // width + jumps.down[made]]
        columns = jumps.columns[cell % width + jumps.across[made]]
        targets, arrives = rows * width + columns, (rows >= 0) & (columns >= 0)
        stays = (rows == STAYS) | (columns == STAYS)
        if habitat is not None:
            is_barred = arrives & ~habitat.ravel()[targets * arrives]
            arrives, stays = arrives & ~is_barred, stays | is_barred & experiment.habitat_reflects
        np.add.at(landed, np.where(stays, cell, targets)[arrives | stays], takers[arrives | stays])


def _routine(function: str, context: Context, jumps: Jumps) -> Routine:
    experiment, habitat = context.experiment, context.experiment.habitat
    height, width = (1, *experiment.grid.shape)[-2:]
    return Routine(
        source_of(ROUTINES),
        function,
        **sampling_record("binomial", context),
        height=height,
        width=width,
        jumps=len(jumps.down),
        down=jumps.down,
        across=jumps.across,
        remaining=jumps.remaining,
        guide=jumps.guide,
        slots=jumps.slots,
        strides=jumps.strides,
        margin=jumps.margins[1],
        row_margin=jumps.margins[0],
        unsettled=np.zeros(CROWD, np.int64),
        row_count=len(jumps.rows),
        rows=jumps.rows,
        column_count=len(jumps.columns),
        columns=jumps.columns,
        masked=habitat is not None,
        reflects=experiment.habitat_reflects,
        habitat=np.zeros(0, bool)
        if habitat is None
        else np.require(habitat, bool, ["C", "W"]).ravel(),
        touched=np.zeros(height * width // CHUNK + 1, bool),
    )

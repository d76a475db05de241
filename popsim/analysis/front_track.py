"""Where the front is at each step, and from which step the edge of the domain disturbs it."""

from __future__ import annotations

import numpy as np

from popsim.engine.loop import Observer, Stepper
from popsim.engine.series import FrontColumn, Series
from popsim.spec.experiment import Experiment

MARGIN, LEAST_MARGIN = 0.05, 2  # a share of the domain, and cells
EDGE_DENSITY = 0.1  # of the level: beyond this the front's tail leans on the edge
MOST_SAMPLES = 10_000
RIGHT, LEFT, ACROSS = range(3)


class FrontTrack(Observer):
    """Make it before the first step, since the start decides how the front is measured.

    In the plane, the right front is the radius of a disc with the invaded area, unless the start
    spans the domain from bottom to top. All other fronts are the outermost crossings along x.
    """

    def __init__(self, experiment: Experiment, stepper: Stepper) -> None:
        options, self.grid = experiment.settings.metrics.wave_speed, experiment.grid
        self.level = options.level
        self.spans = [(0, count - 1) for count in self.grid.shape]
        if experiment.habitat is not None:
            cells = np.nonzero(experiment.habitat)
            self.spans = [(int(index.min()), int(index.max())) for index in cells]
        self.radial = len(self.grid.shape) == 2 and not self.grid.lattice
        if self.radial:
            outer_rows = stepper.density(options.variable)[list(self.spans[0])]
            self.radial = not (outer_rows > self.level).any(axis=1).all()
        self.every = experiment.steps // MOST_SAMPLES + 1
        self.samples = np.full((experiment.steps // self.every + 1, 2), np.nan)
        # The first step at which the front is near the RIGHT edge, the LEFT, and the other two.
        self.near_edge = np.full(3, experiment.steps + 1)

    def memory(self) -> dict[str, np.ndarray]:
        return {"samples": self.samples, "near_edge": self.near_edge}

    def positions(self, series: Series) -> np.ndarray:
        """Of the right and the left front, in the units of x; NaN where there is none."""
        fronts = series.fronts
        positions = self.grid.corner[-1] + (fronts[:, : FrontColumn.LEFT + 1] + 0.5) * self.grid.dx
        if self.radial:
            area = fronts[:, FrontColumn.CELLS_ABOVE] * self.grid.cell_size
            positions[:, RIGHT] = np.where(area > 0, np.sqrt(area / np.pi), np.nan)
        return positions

    def read(self, series: Series) -> None:
        skipped = -series.first % self.every
        sampled = self.positions(series)[skipped :: self.every]
        first = (series.first + skipped) // self.every
        self.samples[first : first + len(sampled)] = sampled

        column, leaning = series.fronts.T, EDGE_DENSITY * self.level
        low, high = _clear_part(*self.spans[-1])
        near = {
            RIGHT: (column[FrontColumn.RIGHT] > high)
            | (column[FrontColumn.RIGHT_DENSITY] > leaning),
            LEFT: (column[FrontColumn.LEFT] < low) | (column[FrontColumn.LEFT_DENSITY] > leaning),
        }
        if self.radial:
            low, high = _clear_part(*self.spans[0])
            near[ACROSS] = (column[FrontColumn.FIRST_ROW] < low) | (
                column[FrontColumn.LAST_ROW] > high
            )
            near[ACROSS] |= column[FrontColumn.RIM_DENSITY] > leaning
        for side, steps in near.items():
            if steps.any():
                self.near_edge[side] = min(self.near_edge[side], series.first + steps.argmax())

    def clean_until(self, side: int) -> int:
        """The first step that an edge may have disturbed. Every edge cuts into an area."""
        return int(self.near_edge.min() if self.radial and side == RIGHT else self.near_edge[side])


def _clear_part(first: int, last: int) -> tuple[float, float]:
    margin = max(MARGIN * (last - first), LEAST_MARGIN)
    return first + margin, last - margin

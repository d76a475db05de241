"""Where the fronts are at each step, and from which step the edge of the domain disturbs them."""

from collections.abc import Mapping

import numpy as np

from popsim.engine.log import Series
from popsim.engine.loop import Observer, Stepper
from popsim.engine.reference.fronts import REFERENCE_SHARE, FrontColumn
from popsim.equations.tree import ZERO, spatial_in
from popsim.space.stencil import parts_of
from popsim.spec.experiment import Experiment

MARGIN, LEAST_MARGIN = 0.05, 2  # a share of the domain, and cells
EDGE_DENSITY = 0.1  # of the level: beyond this the front's tail leans on the edge
MOST_SAMPLES = 10_000
RIGHT, LEFT, UP, DOWN = range(4)
SIDES = {"x": (RIGHT, LEFT), "y": (UP, DOWN)}
OUTWARD = np.array([1, -1, 1, -1])


class FrontTrack(Observer):
    """A front is the outermost crossing of the level, towards higher or lower x or y."""

    def __init__(self, experiment: Experiment, stepper: Stepper) -> None:
        self.experiment, self.grid = experiment, experiment.grid
        self.level = experiment.settings.metrics.wave_speed
        assert stepper.summarise.fronts is not None
        self._peak = stepper.summarise.fronts.peak
        # For each side, its place among the log's four columns.
        self._columns = np.array([0, 1, 3, 2] if self.grid.north_up else [0, 1, 2, 3])
        self._clear = {axis: self._clear_part(axis) for axis in self.grid.axes}

        self.every = experiment.steps // MOST_SAMPLES + 1
        count = experiment.steps // self.every + 1
        # Positions on each side: at the level, and at a share of the peak to compare with.
        self.samples, self.references = np.full((2, count, 4), np.nan)
        self.radii, self.peaks = np.full((2, count), np.nan)  # radii: of a disc of the same area
        self.near_edge = np.full(4, experiment.steps + 1)  # the first step at which each front is

    def memory(self) -> dict[str, np.ndarray]:
        names = "samples references radii peaks near_edge"
        return {"peak": self._peak, **{name: getattr(self, name) for name in names.split()}}

    def can_recall(self, saved: Mapping[str, np.ndarray]) -> bool:
        """Release 0.1.0 followed only a right and a left front, which is enough on a line."""
        return "radii" in saved or len(self.grid.shape) == 1

    def recall(self, saved: Mapping[str, np.ndarray]) -> None:
        if "radii" in saved:
            super().recall(saved)
        else:
            self.samples[:, :UP], self.near_edge[:UP] = saved["samples"], saved["near_edge"][:UP]

    def positions(self, series: Series, first: int = FrontColumn.CROSSINGS) -> np.ndarray:
        """(step, side), in the units of x and y; NaN where there is no front."""
        cells = series.fronts[:, first + self._columns]
        positions = np.full(cells.shape, np.nan)
        for axis, count, corner in zip(
            self.grid.axes, self.grid.shape, self.grid.corner, strict=True
        ):
            along = cells[:, SIDES[axis]]
            along = count - 1 - along if axis == "y" and self.grid.north_up else along
            positions[:, SIDES[axis]] = corner + (along + 0.5) * self.grid.dx
        return positions

    def read(self, series: Series) -> None:
        log, positions = series.fronts, self.positions(series)
        area = log[:, FrontColumn.CELLS_ABOVE] * self.grid.dx**2
        skipped = -series.first % self.every
        first = (series.first + skipped) // self.every
        for samples, values in (
            (self.samples, positions),
            (self.references, self.positions(series, FrontColumn.REFERENCE_CROSSINGS)),
            (self.radii, np.where(area > 0, np.sqrt(area / np.pi), np.nan)),
            (self.peaks, log[:, FrontColumn.PEAK]),
        ):
            sampled = values[skipped :: self.every]
            samples[first : first + len(sampled)] = sampled

        # A population that never reaches the level can still outgrow its domain.
        peaks = log[:, FrontColumn.PEAK]
        levels = np.broadcast_to(self.level.at(peaks), peaks.shape)
        leaning = EDGE_DENSITY * np.where(peaks > levels, levels, REFERENCE_SHARE * peaks)
        for axis, limits in self._clear.items():
            for side, limit in zip(SIDES[axis], limits, strict=True):
                near = OUTWARD[side] * (positions[:, side] - limit) > 0
                near |= log[:, FrontColumn.EDGE_DENSITIES + self._columns[side]] > leaning
                if near.any():
                    self.near_edge[side] = min(self.near_edge[side], series.first + near.argmax())

    def fills(self, axis: str) -> bool:
        """Whether the start reaches both ends of this axis, and so has no front along it."""
        return axis in self._clear and not self.near_edge[list(SIDES[axis])].any()

    def clean_until(self, side: int) -> int:
        """The first step at which an edge may have disturbed this front."""
        across = "y" if side in SIDES["x"] else "x"
        # A cross wind can blow the foremost part of a patch out of the domain.
        blown = across in self._clear and not self.fills(across) and self._loses_by_wind(across)
        return int(self.near_edge[[side, *(SIDES[across] if blown else ())]].min())

    def _loses_by_wind(self, axis: str) -> bool:
        index = self.grid.axes.index(axis)
        kernels = map(self.experiment.kernel, self.experiment.convolved)
        shifts = [part.shift[index] for kernel in kernels for part in parts_of(kernel, self.grid)]
        for node in spatial_in(self.experiment.model.expressions):
            shifts.append(node.label.drifts == axis and node.operands[1] is not ZERO)
        return self.grid.boundary == "absorbing" and any(shifts)

    def _clear_part(self, axis: str) -> tuple[float, float]:
        """The highest and the lowest position that is well inside the habitat."""
        centres, habitat = self.grid.centres(axis), self.experiment.habitat
        if habitat is not None:
            centres = centres[np.nonzero(habitat)[self.grid.axes.index(axis)]]
        margin = max(MARGIN * np.ptp(centres), LEAST_MARGIN * self.grid.dx)
        return centres.max() - margin, centres.min() + margin

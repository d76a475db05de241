"""What is recorded of a trajectory, and the observer that hands it to a file or to memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from popsim.engine.log import Series
from popsim.engine.loop import Ending, Observer, Stepper
from popsim.engine.occupied import nonzero_cells
from popsim.metrics.fronts.track import RIGHT, FrontTrack
from popsim.metrics.occupancy import occupied_area
from popsim.metrics.sweeps.ensemble import MAPS, CellSums, Ensemble
from popsim.spec.experiment import Experiment
from popsim.spec.places import site_index

FIELD_BUDGET = 100e6  # bytes

# (array, index along its first axis, values with an axis of members in front)
Write = Callable[[str, int, np.ndarray], None]


@dataclass(frozen=True)
class Array:
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: str = "<f8"

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize


@dataclass(frozen=True)
class Schedule:
    """Series are kept from `first_step`. Frames are kept `every` so many steps (0: none)."""

    steps: int
    first_step: int
    every: int
    thinned: bool = False
    maxima: int = 0  # how many local maxima of each total are kept, in continuous time

    @property
    def frames(self) -> int:
        """The first and the last step always have one."""
        return -(-self.steps // self.every) + 1 if self.every and self.steps >= 0 else 0

    def frame_steps(self, start: int, stop: int) -> np.ndarray:
        return np.minimum(np.arange(start, stop) * self.every, self.steps)


def run_schedule(experiment: Experiment) -> Schedule:
    record, steps = experiment.settings.record, experiment.steps
    if record.fields is False or record.every:
        return Schedule(steps, 0, 0 if record.fields is False else record.every or 0)
    frame = sum(array.nbytes for array in _fields(experiment, 1).values())
    every = max(math.ceil(steps / max(FIELD_BUDGET // frame - 1, 1)), 1)
    return Schedule(steps, 0, every, thinned=every > 1)


def sweep_schedule(experiment: Experiment) -> Schedule:
    """The tail of the series, and fields only if asked: by default just the first and the last."""
    record, steps = experiment.settings.record, experiment.steps
    every = frame_schedule(experiment).every if record.fields else 0
    taken = any(name == "maximum" or name.startswith("maxima_") for name in experiment.names)
    maxima = record.most_maxima if experiment.model.form == "flow" and not taken else 0
    return Schedule(steps, max(steps + 1 - record.tail, 0), every, maxima=maxima)


def frame_schedule(experiment: Experiment) -> Schedule:
    """Of a sweep's frames, be they fields or ensemble maps."""
    return Schedule(
        experiment.steps, 0, experiment.settings.record.every or max(experiment.steps, 1)
    )


def ensemble_arrays(experiment: Experiment) -> dict[str, Array]:
    """Of one point of a sweep."""
    if not experiment.settings.record.ensemble:
        return {}
    grid, frames = experiment.grid, frame_schedule(experiment).frames
    maps = Array(("time", *grid.axes), (frames, *grid.shape))
    return {f"{kind}_{v}": maps for v in experiment.model.populations for kind in MAPS}


def _fields(experiment: Experiment, frames: int) -> dict[str, Array]:
    dims, shape = ("time", *experiment.grid.axes), (frames, *experiment.grid.shape)
    if experiment.model.form == "automaton":
        return {"cell": Array(dims, shape, "|i1")}
    arrays = dict.fromkeys(experiment.model.variables, Array(dims, shape))
    for variable in arrays:
        if classes := experiment.model.over(variable).classes:
            arrays[variable] = Array(
                ("time", classes.name, *dims[1:]), (frames, classes.count, *shape[1:])
            )
    return arrays


def recorded_arrays(experiment: Experiment, schedule: Schedule) -> dict[str, Array]:
    """Of one run, without its coordinates."""
    record, grid = experiment.settings.record, experiment.grid
    steps = schedule.steps + 1 - schedule.first_step
    arrays = _fields(experiment, schedule.frames) if schedule.every else {}
    for kind in ("total", "mean"):
        arrays |= {f"{kind}_{v}": Array(("step",), (steps,)) for v in experiment.model.variables}
    if experiment.settings.metrics.wave_speed:
        arrays["front"] = Array(("step",), (steps,))
    for variable in (
        experiment.model.populations if experiment.settings.metrics.occupied_area else ()
    ):
        arrays[f"occupied_area_{variable}"] = Array(("step",), (steps,))
    if record.probes:
        probes = Array(("step", "probe"), (steps, len(record.probes)))
        arrays |= {f"probe_{variable}": probes for variable in experiment.model.variables}
    if schedule.maxima:
        maxima = Array(("maximum",), (schedule.maxima,))
        arrays |= {f"maxima_{variable}": maxima for variable in experiment.model.variables}
    if record.arrival_time:
        arrays["arrival_time"] = Array(grid.axes, grid.shape)
    return arrays


def run_arrays(experiment: Experiment, schedule: Schedule) -> dict[str, Array]:
    """All that grows with the number of steps, and so is streamed."""
    arrays = {"step": Array(("step",), (schedule.steps + 1,), "<i8")}
    if schedule.every:
        flow = experiment.model.form == "flow"
        arrays["time"] = Array(("time",), (schedule.frames,), "<f8" if flow else "<i8")
    return arrays | recorded_arrays(experiment, schedule)


def run_size(experiment: Experiment) -> int:
    return sum(array.nbytes for array in run_arrays(experiment, run_schedule(experiment)).values())


class Recorder(Observer):
    def __init__(
        self, experiment: Experiment, schedule: Schedule, track: FrontTrack | None, write: Write
    ) -> None:
        self.experiment, self.schedule, self.track, self.write = experiment, schedule, track, write
        record = experiment.settings.record
        self.sites = tuple(np.transpose([site_index(s, experiment.grid) for s in record.probes]))
        self.arrival = np.full(experiment.shape, np.nan) if record.arrival_time else None
        self.areas = (
            experiment.model.populations if experiment.settings.metrics.occupied_area else ()
        )
        self.peak = np.zeros(1)  # of the variable whose arrival is recorded
        # Without a grid or classes the series are the state, and the loop need not stop for frames.
        self.every = schedule.every if experiment.grid.shape or experiment.model.sets else 0

    def memory(self) -> dict[str, np.ndarray]:
        return {} if self.arrival is None else {"arrival": self.arrival, "peak": self.peak}

    def next_look(self, step: int) -> float:
        if self.arrival is not None:
            return step + 1
        every, last = self.every, self.schedule.steps
        frame = min((step // every + 1) * every, last) if every else math.inf
        return (
            min(frame, max(step + 1, self.schedule.first_step))
            if self.sites or self.areas
            else frame
        )

    def look(self, step: int, stepper: Stepper) -> None:
        experiment = self.experiment
        if self.every and (step % self.every == 0 or step == experiment.steps):
            self._write_frame(step, stepper)
        if self.sites and step >= self.schedule.first_step:
            for variable in experiment.model.variables:
                values = stepper.density(variable)[self.sites]
                self.write(f"probe_{variable}", step - self.schedule.first_step, values[None, None])
        for variable in self.areas if step >= self.schedule.first_step else ():
            area = np.full((1, 1), occupied_area(experiment, stepper, variable))
            self.write(f"occupied_area_{variable}", step - self.schedule.first_step, area)
        if self.arrival is not None:
            options = experiment.settings.record.arrival_time
            assert options is not None
            density = stepper.density(str(options.variable))
            if options.share:
                self.peak[:] = max(self.peak[0], density.max())
            arrived = (density > options.at(self.peak[0])) & np.isnan(self.arrival)
            self.arrival[arrived] = step * experiment.dt

    def read(self, series: Series) -> None:
        experiment, schedule = self.experiment, self.schedule
        variables = list(enumerate(experiment.model.variables))
        if schedule.every and not self.every:
            first = -(-series.first // schedule.every)
            steps = schedule.frame_steps(
                first, min(series.end // schedule.every + 2, schedule.frames)
            )
            rows = steps[steps < series.end] - series.first
            for index, variable in variables:
                self.write(variable, first, series.sums[rows, index].T)
        skipped = max(schedule.first_step - series.first, 0)
        if skipped >= len(series.rows):
            return
        at = series.first + skipped - schedule.first_step
        for index, variable in variables:
            sums = np.ascontiguousarray(series.sums[skipped:, index].T)
            self.write(f"total_{variable}", at, sums * experiment.cell_size(variable))
            self.write(f"mean_{variable}", at, sums / experiment.habitat_cells)
        if self.track:
            self.write("front", at, self.track.positions(series)[None, skipped:, RIGHT])

    def finish(self, stepper: Any) -> None:
        for variable in self.experiment.model.variables if self.schedule.maxima else ():
            self.write(f"maxima_{variable}", 0, stepper.maxima(variable))
        if self.arrival is not None:
            self.write("arrival_time", 0, self.arrival[None])

    def keep_last_finite_frame(self, ending: Ending, stepper: Stepper, last: np.ndarray) -> None:
        """After a divergence. `last` has each variable's sum at that step, for want of a grid."""
        if self.schedule.every and ending.step % self.schedule.every and ending.step > 0:
            if self.every:
                self._write_frame(ending.step, stepper)
            for variable, value in zip(
                () if self.every else self.experiment.model.variables, last, strict=False
            ):
                self.write(variable, -(-ending.step // self.schedule.every), value[:, None])

    def _write_frame(self, step: int, stepper: Stepper) -> None:
        experiment = self.experiment
        for name, field in stepper.frame().items():
            shape = (
                experiment.members,
                1,
                *experiment.model.over(name).shape,
                *experiment.grid.shape,
            )
            field = field if experiment.grid.shape else experiment.axes.by_member(field)
            self.write(name, -(-step // self.every), field.reshape(shape))


class EnsembleRecorder(Observer):
    """Keeps a lone run's frames as an ensemble of one."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.every = experiment, frame_schedule(experiment).every
        self.frames: dict[tuple[str, int], tuple[np.ndarray, np.ndarray]] = {}

    def next_look(self, step: int) -> float:
        return min((step // self.every + 1) * self.every, self.experiment.steps)

    def look(self, step: int, stepper: Stepper) -> None:
        for variable in self.experiment.model.populations:
            self.frames[variable, -(-step // self.every)] = nonzero_cells(stepper, variable)

    def ensemble(self) -> Ensemble:
        """Of a run that has stayed finite."""
        ensemble = Ensemble(1)
        while self.frames:
            key, frame = self.frames.popitem()
            ensemble.sums[key] = CellSums.of(*frame, ensemble_level(self.experiment, key[0]))
        return ensemble


def ensemble_level(experiment: Experiment, variable: str) -> float:
    settings = experiment.settings
    return experiment.occupied_from(
        variable, settings.record.ensemble, settings.metrics.occupied_area
    )

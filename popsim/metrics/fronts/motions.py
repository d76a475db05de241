"""How one front moves: its speed and regime where it has them, and reasons to doubt those."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from popsim.dynamics.findings import Findings
from popsim.engine.reference.fronts import REFERENCE_SHARE
from popsim.errors import Notice
from popsim.metrics.fronts.ahead import is_only_pausing, meets_other_habitat
from popsim.metrics.fronts.locking import has_step, is_sharper_than_a_cell
from popsim.metrics.fronts.paths import FrontPath
from popsim.metrics.fronts.track import OUTWARD
from popsim.metrics.run import Run
from popsim.spec.experiment import Experiment
from popsim.spec.landscape import is_auto
from popsim.spec.metrics import PRESENT
from popsim.spec.quantities import CHANCE

FEWEST_STEPS = 6
NOTABLE = 0.01  # of a speed: what the level or the grid may change it by, without a warning
# The relative error that earns a warning. Every pulled front has a few percent for a long while.
UNCERTAIN, UNCERTAIN_PULSATING = 0.1, 0.03
SUITED = 10  # a level within this factor of the reference needs no comparison with it


@dataclass(frozen=True)
class Motion:
    speed: float = math.nan
    error: float = math.nan
    regime: str | None = None
    notices: tuple[Notice, ...] = ()


class Motions:
    """Of one run's fronts."""

    def __init__(self, run: Run) -> None:
        assert run.track is not None
        self.run, self.experiment, self.track = run, run.experiment.measured, run.track
        self.interval = self.track.every * self.experiment.dt

    def on(self, side: int) -> Motion:
        clean = self.track.clean_until(side)
        outward = OUTWARD[side] * self.track.samples[:, side]
        motion = self.along(outward, clean)
        doubts = [*self._level(side, clean, motion)]
        if not motion.notices:
            doubts += self._habitat(side, outward[self._window(clean)], motion)
        return replace(motion, notices=(*motion.notices, *doubts))

    def along(self, outward: np.ndarray, clean: int) -> Motion:
        """From a front's positions, of which those from step `clean` are disturbed."""
        notices = []
        if clean <= self.experiment.steps:
            used = "Only earlier steps are used" if clean > FEWEST_STEPS else "It has no speed"
            wider = _more_room(self.experiment)
            step = self.experiment.as_written(clean)
            message = f"The front is near the edge from step {step}. {used}; {wider}."
            if not clean and len(self.experiment.model.variables) > 1:
                message = (
                    f"{self.track.level.variable} starts near this edge, so it has no speed here. "
                    f"To follow another variable, set metrics.wave_speed.variable; or {wider}."
                )
            notices.append(Notice("front_reached_edge", message))
        window = self._window(clean)
        if window.stop <= FEWEST_STEPS:
            message = f"A front's speed needs {FEWEST_STEPS} steps. Raise `steps`."
            return Motion(notices=tuple(notices or [Notice("too_few_steps", message)]))
        if np.isnan(outward[window]).any():
            message = (
                f"There is no front: at some late step nothing is above the level, "
                f"{self.track.level}. The population may have died out. If it has not, lower "
                "metrics.wave_speed.level, or give it as a share of the peak, such as 1%."
            )
            vanished = np.isnan(outward[window][-1]) and not np.isnan(outward[: window.stop]).all()
            regime = "retreating" if vanished else None
            return Motion(regime=regime, notices=(*notices, Notice("no_front", message)))
        motion = self._moving(self._path(outward, window))
        return replace(motion, notices=(*notices, *motion.notices))

    def _window(self, clean: int) -> slice:
        """The samples of the last half of the clean steps."""
        count = -(-clean // self.track.every)
        return slice(max(count - 1, 0) // 2, count)

    def _path(self, outward: np.ndarray, window: slice) -> FrontPath:
        experiment, every = self.experiment, self.track.every
        events = experiment.next_event(window.start * every) < window.stop * every
        disturbed = events or CHANCE in experiment.variation
        return FrontPath(outward[window], experiment.grid.dx, disturbed)

    def _moving(self, path: FrontPath) -> Motion:
        speed, error = (value / self.interval for value in path.speed())
        turning = path.turning() / self.interval if self._may_grow_when_rare else 0
        if turning > error + NOTABLE * abs(speed):
            limit = self._linear_speed.values.get("linear_speed")
            error = error if limit is None else max(error, min(turning, limit - speed))
        early, late = (value / self.interval for value in path.change() or (0, 0))
        changes = f"from {early:.3g} to {late:.3g}"
        stalled = abs(path.distance) < path.dx / 2
        message = ""
        if 0 < early < late:
            message = (
                f"The front has no wave speed: it accelerates, {changes} in the last half of the "
                "run. Fat tails without an Allee effect do so for ever; otherwise raise `steps`."
            )
        elif speed > 0 and not stalled and self._bound_to_accelerate:
            message = (
                f"The front has no wave speed, though it moves at about {speed:.3g} for now: the "
                "population grows when rare and its kernel has a fat tail, so it speeds up for "
                "ever."
            )
        if message:
            return Motion(regime="accelerating", notices=(Notice("front_accelerating", message),))

        notices = []
        allowed = abs(speed) * (UNCERTAIN_PULSATING if path.pulsates else UNCERTAIN)
        if early != late:
            message = f"The front's speed is still changing, {changes}; this is its mean."
            notices.append(Notice("front_unsettled", f"{message} Raise `steps`."))
        elif not stalled and error > max(allowed, path.dx / len(path.advances) / self.interval):
            why = "moves by fits and starts" if path.erratic else "is still nearing its speed"
            why = "moves in surges and pauses" if path.pulsates else why
            message = (
                f"The front {why}, and the run is too short to fix its mean speed: that is "
                f"{speed:.3g}, give or take {error:.2g}. Raise `steps`."
            )
            notices.append(Notice("speed_uncertain", message))
        hidden = self._hidden_by_grid(path)
        if hidden > NOTABLE * abs(speed):
            message = (
                f"The front is sharper than a cell and locked to the grid, which may change its "
                f"speed of {speed:.3g} by about {hidden:.2g}. Halving dx need not show this: "
                "make dx ten times smaller, or smooth the step in growth."
            )
            notices.append(Notice("front_locked", message))
        moving = "retreating" if speed <= 0 else "pulsating" if path.pulsates else "constant"
        return Motion(speed, max(error, hidden), "stalled" if stalled else moving, tuple(notices))

    def _hidden_by_grid(self, path: FrontPath) -> float:
        """By how much the grid may change the speed. If locked: half a cell in each period."""
        period = path.locking_period()
        is_flow = self.experiment.model.form == "flow"
        if period and not (is_flow and abs(path.distance) > path.dx / 2):
            # A flow has no steps to lock to, and so can only be pinned. Its unit of time stands in.
            return path.dx / 2 / (1 if is_flow else period) if self._sharp else 0.0
        # Close to that, it sticks at each cell and then slips on.
        stutter = 0 if path.erratic or path.pulsates else path.stutter() / self.interval
        notable = stutter > NOTABLE * abs(path.advances.mean()) / self.interval
        # Any steep front wavers as it passes a cell, and continuous time shows all of that.
        notable = notable and (not is_flow or has_step(self.experiment.model))
        return stutter if notable and self._sharp else 0.0

    def _habitat(self, side: int, path: np.ndarray, motion: Motion) -> Iterator[Notice]:
        if motion.regime == "stalled":
            if is_only_pausing(self.run, side, path[-1]):
                message = "The front only pauses: a trace beyond it is growing. Raise `steps`."
                yield Notice("speed_uncertain", message)
        elif motion.speed > 0 and meets_other_habitat(self.run, side, path[0], path[-1]):
            yield Notice(
                "speed_uncertain",
                f"The front's speed of {motion.speed:.3g} holds for the stretch that it has just "
                "crossed, and the habitat ahead is unlike that. For its mean, raise `steps`.",
            )

    def _level(self, side: int, clean: int, motion: Motion) -> Iterator[Notice]:
        """Whether the speed hangs on a level that was not chosen for these densities."""
        track, window = self.track, self._window(clean)
        peaks = track.peaks[window]
        # Without a limit to growth no level is better than another, and a share never settles.
        settled = len(peaks) and peaks[0] > peaks[-1] / 2
        if track.level.share and not settled and math.isfinite(motion.speed):
            yield Notice(
                "level_matters",
                "The front's level is a share of the peak, which is still rising. Raise `steps`, "
                "or give metrics.wave_speed.level as a density.",
            )
        if track.level.level != PRESENT or not settled or self.experiment.counts_individuals:
            return
        if 1 / SUITED < PRESENT / (REFERENCE_SHARE * peaks[-1]) < SUITED or peaks[-1] <= PRESENT:
            return
        other = self.along(OUTWARD[side] * track.references[:, side], clean)
        noise = motion.error if CHANCE in self.experiment.variation else 0
        grain = self.experiment.grid.dx / len(peaks) / self.interval
        differs = abs(other.speed - motion.speed) > max(NOTABLE * abs(motion.speed), noise, grain)
        if differs or other.regime != motion.regime:
            there = f"{other.speed:.3g}" if math.isfinite(other.speed) else "null"
            yield Notice(
                "level_matters",
                f"The front's speed hangs on the level {PRESENT}, which suits densities near 1, "
                f"while {track.level.variable} reaches {peaks[-1]:.3g}. At {REFERENCE_SHARE:.0%} "
                f"of that it is {there}. Set metrics.wave_speed.level, say to 1%.",
            )

    @property
    def _may_grow_when_rare(self) -> bool:
        return self.run.stepper.tails.may_grow_when_rare

    @cached_property
    def _sharp(self) -> bool:
        return is_sharper_than_a_cell(self.run)

    @cached_property
    def _bound_to_accelerate(self) -> bool:
        """What the equations say, where the speed grows too gently for a short run to show it."""
        experiment = self.experiment
        if experiment.settings.floor or not self._may_grow_when_rare:
            return False
        if all(experiment.kernel(name).moment_limit() for name in experiment.convolved):
            return False
        return any(notice.code == "fat_tails" for notice in self._linear_speed.notices)

    @cached_property
    def _linear_speed(self) -> Findings:
        from popsim.dynamics.speed import linear_speed

        return linear_speed(self.experiment)


def _more_room(experiment: Experiment) -> str:
    if is_auto(experiment.settings.space):
        return "`extent: auto` can widen no further, so use fewer steps or a larger dx"
    if experiment.grid.lattice or experiment.habitat is not None:
        return "use a larger grid, or fewer steps"
    return "use a wider extent, or `extent: auto`"

"""The regime of a continuous-time run, by a Poincaré section.

The run is continued, and noted each time that the total which swings most rises through the middle
of its range. From one such crossing to the next is a *turn*. A cycle is a number of turns that
repeats, in duration and in every total. So nothing need be known of any forcing, and `dt` has no
part in it.
"""

from dataclasses import dataclass

import numpy as np

from popsim.dynamics.magnitudes import TINY
from popsim.engine.flows.stepper import FlowStepper
from popsim.metrics.extension import borrowed, nudge
from popsim.metrics.flow_summary import FlowSummary
from popsim.metrics.persistence.trends import VANISHED
from popsim.metrics.run import Run
from popsim.spec.quantities import TIME

AT_REST, REST_STEPS = 1e-5, 10  # relative: the most that a fixed point moves in so many steps
REPEAT = 2e-4  # of a swing: how closely a period's turns must repeat
NEGLIGIBLE_DRIFT = 0.05  # of a swing, in another run as long
CONVERGING, DYING = 0.999, 0.8  # what is left of a gap after two periods; of a swing, in an eighth
LEAST_SWING = 0.01  # of its size: a total that swings less is compared as if it swung this much
STEADY = 0.4  # of its range: how far a total's extremes move from one quarter to the next
CONSTANT = 0.02  # the same for the turns on a torus, from their first half to their second
MANY_MAXIMA = 6  # in half of the run: enough for a quarter of it to show the whole range
# Turns that are followed: for a plain cycle, for one that has doubled, and to tell chaos.
FEW_TURNS, SOME_TURNS, MANY_TURNS = 2, 16, 200
FEWEST_CHAOTIC, FEWEST_QUASIPERIODIC = 8, 48  # turns
LONGEST, LONGEST_ON_GRID = 4, 1  # runs, for which they are followed
NUDGE, NUDGE_ON_GRID = 1e-7, 1e-6  # relative; above the integrator's error
CHAOTIC = 1e4  # the factor by which that must grow
PARTING = 3  # the most that it grows on a torus, from the first half of the turns to the second


@dataclass
class Recurrence:
    """For each member."""

    regime: np.ndarray
    period: np.ndarray
    returns: np.ndarray  # (variable, member): whether it passes the level on the way round


def recurrence(run: Run) -> Recurrence:
    if run.recurrence is None:
        run.recurrence = _Section(run).classify()
    return run.recurrence


class _Section:
    def __init__(self, run: Run) -> None:
        summary, experiment = run.summary, run.experiment
        assert isinstance(summary, FlowSummary)
        assert isinstance(run.stepper, FlowStepper)
        self.run, self.experiment, self.summary = run, experiment, summary
        self.on_grid, count = bool(experiment.grid.shape), len(experiment.model.variables)
        self.maxima = run.stepper.solution.of_totals("maxima_count")
        self.duration = experiment.steps * experiment.dt
        self.found = Recurrence(
            np.full(experiment.members, "unsettled", object),
            np.full(experiment.members, np.nan),
            np.zeros((count, experiment.members), bool),
        )

    def classify(self) -> Recurrence:
        summary, found = self.summary, self.found
        if not summary.steps:
            return found
        quarter = summary.steps // 4
        low, high = self._range(quarter)
        earlier_low, earlier_high = self._range(quarter, quarter)
        size, earlier_size = np.maximum(high, -low), np.maximum(earlier_high, -earlier_low)
        self.alive = (size > VANISHED * summary.peak[: len(size)]) | (size > earlier_size)
        latest_low, latest_high = self._range(REST_STEPS)
        is_still = latest_high - latest_low <= AT_REST * np.maximum(latest_high, -latest_low)
        at_rest = (is_still | ~self.alive).all(axis=0) & self.run.finite
        found.regime[at_rest], found.period[at_rest] = "fixed_point", 1

        shift = np.maximum(np.abs(low - earlier_low), np.abs(high - earlier_high))
        least_swing = np.minimum(high - low, earlier_high - earlier_low)
        is_even = np.maximum(high - low, earlier_high - earlier_low) <= AT_REST * size
        self.steady = ((shift <= STEADY * least_swing) | is_even | ~self.alive).all(axis=0)
        if not (candidates := self._choose_section(at_rest)).any():
            return found
        members = np.flatnonzero(candidates)
        longest = self.experiment.settings.metrics.regime.max_period
        for count in (FEW_TURNS, SOME_TURNS, max(MANY_TURNS, 2 * longest)):
            turns, returns = self._turns(members, count)
            found.returns[:, members] = returns
            is_open = self._find_cycles(members, turns, longest) & self.steady[members]
            is_open &= np.isfinite(turns[min(count, FEWEST_CHAOTIC) - 1, 0])
            members, turns = members[is_open], turns[..., is_open]
            if not len(members):
                break
        else:
            self._find_irregular(members, turns)
        found.returns &= found.regime != "unsettled"
        return found

    def _range(self, steps: int, skipped: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Of each total, over so many steps before the last `skipped`."""
        part = slice(self.summary.steps - skipped - steps, self.summary.steps - skipped)
        return self.summary.lows[part].min(axis=0), self.summary.highs[part].max(axis=0)

    def _choose_section(self, at_rest: np.ndarray) -> np.ndarray:
        """Says which members may be going round: those that have turned, and are not dying down."""
        steps, members = self.summary.steps, np.arange(len(at_rest))
        is_quick = self.maxima >= MANY_MAXIMA
        low, high = np.where(is_quick, self._range(steps // 4), self._range(steps // 2))
        size = np.maximum(high, -low) + TINY
        swing = (high - low) / size * (self.alive & (self.maxima > 0))
        self.variable = swing.argmax(axis=0)
        chosen = self.variable, members
        self.level = (low + high)[chosen] / 2
        self.scale = np.where(self.alive, np.maximum(high - low, LEAST_SWING * size), np.inf)
        swings = [
            np.subtract(*self._range(steps // 8, k * steps // 8)[::-1])[chosen] for k in range(4)
        ]
        dies_down = is_quick[chosen] & (np.divide(swings[:-1], swings[1:]) < DYING).all(axis=0)
        # Only under forcing can a cycle stand still for a while.
        moves = ~at_rest | (TIME in self.experiment.variation)
        hopeful = self.steady if self.on_grid else ~dies_down
        return self.run.finite & moves & hopeful & (swing[chosen] > AT_REST)

    def _turns(
        self, members: np.ndarray, count: int, nudged: float = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """(turn, column, member): its duration, and in units of their swings the totals at its end
        and their means; NaN if there was no time for it. Also who was present meanwhile."""
        within = self.duration * (LONGEST_ON_GRID if self.on_grid else LONGEST)
        with borrowed(self.run, members) as (experiment, stepper):
            assert isinstance(stepper, FlowStepper)
            if nudged:
                nudge(experiment, stepper, nudged, 0.5, 1.5)
            crossings = stepper.crossings(
                self.variable[members], self.level[members], count + 1, within
            )
        crossings, scale = np.moveaxis(crossings, 0, -1), self.scale[:, members]
        times, totals, integrals = np.split(crossings, [1, 1 + len(scale)], axis=1)
        durations = np.diff(times, axis=0)
        means = np.diff(integrals, axis=0) / durations
        turns = np.hstack([durations, totals[1:] / scale, means / scale])
        last_present = stepper.solution.of_totals("last_present")
        return turns, last_present > self.duration

    def _find_cycles(self, members: np.ndarray, turns: np.ndarray, longest: int) -> np.ndarray:
        """Says which members neither repeat, nor are plainly on their way to that."""
        is_open, changes = np.ones(len(members), bool), {}
        for period in range(1, min(longest, len(turns) // 2) + 1):
            gaps = _gaps(turns[period:], turns[:-period])
            change = changes[period] = gaps[:period].max(axis=0)
            time = turns[period : 2 * period, 0].cumsum(axis=0)[-1]
            drift = change * self.duration / time
            settled = is_open & (change <= REPEAT) & (drift <= NEGLIGIBLE_DRIFT)
            # A flip that is dying out repeats too, and is told by how soon it would be gone.
            for divisor in (q for q in range(1, period) if period % q == 0):
                settled &= drift / changes[divisor] <= NEGLIGIBLE_DRIFT
            self.found.regime[members[settled]] = "cycle"
            self.found.period[members[settled]] = time[settled]
            is_open &= ~(change <= REPEAT)
            if len(gaps) >= max(6 * period, FEWEST_CHAOTIC):
                holds_up = (gaps[2 * period :] >= CONVERGING * gaps[: -2 * period]).any(axis=0)
                is_open &= holds_up | ~(gaps[0] < NEGLIGIBLE_DRIFT)
            if not is_open.any():
                break
        return is_open

    def _find_irregular(self, members: np.ndarray, turns: np.ndarray) -> None:
        """Chaos makes a nudged run part from this one. On a torus the two keep their distance."""
        model, is_forced = self.experiment.model, TIME in self.experiment.variation
        if sum(model.sizes.values()) < 3 and not (is_forced or model.lagged or self.on_grid):
            return  # by the theorem of Poincaré and Bendixson
        size = NUDGE_ON_GRID if self.on_grid else NUDGE
        gaps = _gaps(self._turns(members, len(turns), size)[0], turns)
        for index, member in enumerate(members):
            known = np.isfinite(gaps[:, index])
            own, gap = turns[known, :, index], gaps[known, index]
            if len(gap) < FEWEST_CHAOTIC:
                continue
            early, late = (half.max() for half in np.array_split(gap, 2))
            if late > CHAOTIC * size:
                self.found.regime[member] = "chaotic"
            elif (
                len(gap) >= FEWEST_QUASIPERIODIC
                and late < max(PARTING * early, size)
                and _fills_a_curve(own)
            ):
                self.found.regime[member] = "quasiperiodic"


def _gaps(turns: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(turn, member): the greatest difference, of which that in duration is relative."""
    differences = np.abs(turns - others)
    differences[:, 0] /= others[:, 0]
    return differences.max(axis=1)


def _fills_a_curve(turns: np.ndarray) -> bool:
    """Whether one member's turns cover the same range in both halves, and end near no cycle."""
    turns = turns / np.r_[turns[0, 0], np.ones(turns.shape[1] - 1)]
    spread, halves = np.ptp(turns, axis=0).max(), np.array_split(turns, 2)
    shift = max(np.abs(f(halves[0], axis=0) - f(halves[1], axis=0)).max() for f in (np.min, np.max))
    last_third = turns[-len(turns) // 3 :]
    drifts = (
        np.abs(last_third - turns[-len(last_third) - period : -period]).max() * len(turns) / period
        for period in range(1, len(turns) // 3)
    )
    return bool(shift <= CONSTANT * spread and min(drifts) > NEGLIGIBLE_DRIFT * spread)

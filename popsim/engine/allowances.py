"""How large an error each kernel may make at each step of a run in the plane.

An error in the far tails can grow with them, but only in the steps that remain. So what may be
wrong in a variable at any later step is divided by the most that those steps can amplify it.
"""

import bisect
import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from popsim.engine.amplification import BOUNDLESS, TRACE, Amplification, Trees
from popsim.space.digits import Allowance
from popsim.spec.experiment import Experiment

# Metrics are right to this, at any level and down to a population of this share of its peak. The
# product of the two also keeps densities of 1e-12 of the peak right to 1e-6.
ACCURACY = FAINTEST = 1e-9
BEYOND = 1024  # steps for which a finished run is taken to go on, when a metric steps it further

Fields = Callable[[str], list[np.ndarray]]  # a variable's present field, and its earlier ones


class ErrorBudget:
    def __init__(self, experiment: Experiment, fields: Fields, threads: int = 1) -> None:
        self.experiment, self.fields = experiment, fields
        self.variables = list(experiment.model.variables)
        self.allowances = {kernel: Allowance(threads=threads) for kernel in experiment.convolved}
        self.starts = self._peaks()
        self.scales = np.where(self.starts > 0, self.starts, self.starts.max() or 1)
        delays = experiment.model.delays
        self.states = [(v, back) for v in self.variables for back in range(delays[v] + 1)]
        self._tables = functools.cache(self._gains_until)

    @property
    def is_needed(self) -> bool:
        return any(allowance.is_read for allowance in self.allowances.values())

    def allot(self, step: int) -> None:
        """Set the allowances for the step that starts here, from the state alone."""
        tolerated, gains = self._tolerated()[:, None], self.gains(step)
        with np.errstate(all="ignore"):
            errors = np.where(gains > 0, tolerated / gains, np.inf).min(axis=0)
        for allowance, error in zip(self.allowances.values(), errors.tolist(), strict=True):
            allowance.error = error

    def gains(self, step: int) -> np.ndarray:
        """(variable, kernel): the most that errors made from this step on can add up to.

        That is in units of this step's error, if each is inversely as large as its own gain.
        """
        last, lyapunov = self.experiment.steps, self.experiment.settings.metrics.lyapunov
        horizon = last + lyapunov.steps if lyapunov else last + BEYOND * (step >= last)
        remaining, gains = self._tables(horizon)
        return gains[bisect.bisect_right(remaining, horizon - min(step, last)) - 1]

    @functools.cached_property
    def growth(self) -> float:
        """The most that a trace is multiplied by in a step, in the long run."""
        return float(np.abs(np.linalg.eigvals(self._step[0])).max())

    def _tolerated(self) -> np.ndarray:
        """The error that each variable may have, now or later."""
        settings, peaks = self.experiment.settings, self._peaks()
        # Far above its scale, errors would be larger than the traces whose growth was bounded.
        peaks = np.where(peaks > 0, peaks, self.scales)
        peaks = peaks.clip(FAINTEST * self.starts, TRACE / FAINTEST * self.scales)
        levels = np.minimum(FAINTEST * peaks, settings.metrics.persists.at(peaks))
        for front in filter(None, (settings.metrics.wave_speed, settings.record.arrival_time)):
            index = self.variables.index(str(front.variable))
            levels[index] = min(levels[index], front.at(peaks[index]))
        return ACCURACY * np.minimum(levels, settings.floor or np.inf)

    def _peaks(self) -> np.ndarray:
        signed, fields = self.experiment.model.signed, self.fields
        return np.array(
            [max((abs(f) if v in signed else f).max() for f in fields(v)) for v in self.variables]
        )

    @functools.cached_property
    def _amplification(self) -> Amplification:
        return Amplification(self.experiment, self.starts, self.scales)

    @functools.cached_property
    def _step(self) -> tuple[np.ndarray, np.ndarray]:
        """The gains to the next state: from each part of this one, and from each kernel."""
        gains = self._amplification.gains(self._amplification.step)
        ageing = np.diag([1.0 * (back > 0) for _, back in self.states[1:]], -1)
        from_state = self._matrix(gains, self.states) + ageing
        can_grow = not self.experiment.settings.floor  # below which a trace is set to 0
        return from_state * can_grow, self._matrix(gains, self.allowances)

    def _event(self, trees: Trees) -> np.ndarray:
        untouched = np.diag([1.0 * (back > 0) for _, back in self.states])
        return self._matrix(self._amplification.gains(trees), self.states) + untouched

    def _matrix(self, gains: Mapping[Any, np.ndarray], causes: Iterable[Any]) -> np.ndarray:
        """To each part of the state, from gains to the variables."""
        none = np.zeros(len(self.variables))
        return self._present.T @ np.transpose([gains.get(cause, none) for cause in causes])

    @functools.cached_property
    def _present(self) -> np.ndarray:
        """Picks the variables from the state, which also has their pasts."""
        return np.array([[state == (v, 0) for state in self.states] for v in self.variables], float)

    def _gains_until(self, horizon: int) -> tuple[list[int], list[np.ndarray]]:
        """Numbers of steps that remain, rising, and the gains that hold from each on."""
        from_state, from_kernels = self._step
        events, event = defaultdict(list), functools.cache(self._event)
        for index, timed in enumerate(self.experiment.settings.events):
            at: Any = timed.at
            while at <= horizon:
                events[horizon + 1 - at].append(event(self._amplification.events[index]))
                at = timed.first_after(at)
        # Earlier errors are held a little lower than they alone need, so that their sum converges.
        headroom = min(max((1 / max(self.growth, 0.1) - 1) / 2, 1 / (horizon + 1)), 1)
        remaining, gains, left, effect = [], [], 1, self._present

        def through(matrix: np.ndarray) -> np.ndarray:
            """The effect on any later variable of an error that is made one stage earlier."""
            return np.maximum(effect @ matrix, self._present).clip(max=BOUNDLESS)

        while left <= horizon:
            before = effect
            for matrix in reversed(events.get(left, ())):
                effect = through(matrix)
            remaining.append(left)
            gains.append(effect @ from_kernels * len(self.allowances) * (1 + 1 / headroom))
            effect = through((1 + headroom) * from_state)
            if left in events or not np.array_equal(effect, before):
                left += 1
            else:  # nothing changes until the next event
                left = min((k for k in events if k > left), default=horizon + 1)
        return remaining, gains

"""The value of a key at which a condition on the metrics changes, by bisection.

For a random model the condition is tried on the same replicates at every value, and the threshold
is where half of them pass. Its interval runs between the values at which the number that pass is
too small, and too large, for a chance of one half: a 95% interval that assumes no distribution.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from popsim.dynamics.findings import Findings, unmeasured
from popsim.equations.evaluate import evaluate
from popsim.equations.operator import Scope
from popsim.equations.parse import COMPARISONS, KEYWORDS, parse
from popsim.equations.tree import Node, labels, uses_any
from popsim.errors import InputError, KeyPath, Notice, dotted, placed
from popsim.metrics.fronts.speeds import FRONT_REGIMES
from popsim.metrics.outcomes import NUMERIC, Kind, Outcomes
from popsim.metrics.regimes.classification import PATTERNS, REGIMES
from popsim.metrics.threshold.doubts import reasons_to_doubt
from popsim.spec.experiment import Experiment
from popsim.spec.vary import find_key, vary

THRESHOLD_KINDS: dict[str, Kind] = dict.fromkeys(
    ("threshold", "threshold_low", "threshold_high"), "number"
)
# A test compares text through these numbers, as in `regime == chaotic`.
WORDS = {"false": 0.0, "true": 1.0} | {
    w: -1.0 - i for i, w in enumerate((*REGIMES, *PATTERNS, *FRONT_REGIMES))
}
DEFAULT_REPLICATES = 20
FEWEST_REPLICATES = 6  # with fewer, not even that all of them pass is outside a 95% interval
TOLERANCE, RANDOM_TOLERANCE = 1e-6, 1e-3  # of the range
RETREATS = 8  # halvings, in search of a value at which the test has an answer
AT = ("metrics", "threshold")
MOST_MEMBERS = 4096  # replicates stepped together, each with a tail in memory
Changes = Mapping[KeyPath, object] | None
Measure = Callable[[Experiment, list[str]], Outcomes]
TAIL = 0.025  # the chance on each side of a 95% interval


class _Undecided(Exception):
    """The test has no answer at some value."""


def check_threshold(experiment: Experiment, kinds: Mapping[str, Kind]) -> None:
    options = experiment.settings.metrics.threshold
    _test(experiment, kinds)
    try:
        path = find_key(experiment, options.vary)
    except InputError as error:
        raise InputError(f"names no key: {error}", (*AT, "vary")) from None
    for end in options.range:
        try:
            vary(experiment, {path: end})
        except InputError as error:
            reason = InputError(error.cause, error.at)
            raise InputError(f"cannot reach {end:g}: {reason}", (*AT, "range")) from None


def _test(experiment: Experiment, kinds: Mapping[str, Kind]) -> Node:
    usable = [
        name for name, kind in kinds.items() if kind != "list" and name not in THRESHOLD_KINDS
    ]
    with placed(*AT):
        test = parse(
            experiment.settings.metrics.threshold.test, Scope([*usable, *WORDS]), ("test",)
        )
        conditions = (*COMPARISONS, *KEYWORDS)
        is_condition = test.kind in conditions or (
            test.kind == "name" and kinds.get(test.label) == "flag"
        )
        if not is_condition or not uses_any(test, usable):
            raise InputError("must be a condition on metrics, such as `wave_speed > 0`.", ("test",))
    return test


def threshold(experiment: Experiment, kinds: Mapping[str, Kind], measure: Measure) -> Findings:
    search = Search(experiment, kinds, measure)
    try:
        return search.result()
    except _Undecided as reason:
        return unmeasured("threshold_undecided", f"{reason} Narrow metrics.threshold.range.")


class Search:
    def __init__(self, experiment: Experiment, kinds: Mapping[str, Kind], measure: Measure) -> None:
        self.experiment, self.measure = experiment, measure
        self.options = options = experiment.settings.metrics.threshold
        self.path: KeyPath = find_key(experiment, options.vary)
        self.test = _test(experiment, kinds)
        self.used = [name for name in labels([self.test]) if name in kinds]
        self.count = 1
        if experiment.stochastic:
            given = experiment.settings.replicates
            usual = given if given >= FEWEST_REPLICATES else DEFAULT_REPLICATES
            self.count = options.replicates or usual
        low, high = options.range
        self.tolerance = options.tol or (high - low) * (
            RANDOM_TOLERANCE if self.count > 1 else TOLERANCE
        )
        self.whole = self._takes_only_whole_numbers()
        self.warned: dict[float, set[str]] = {}  # the codes, at each value
        self.passes = functools.cache(self._passes)

    def result(self) -> Findings:
        low, high, notices = self.decidable_range()
        rising = self.most_fail(self.passes(low))
        if rising == self.most_fail(self.passes(high)):
            answer = "false" if rising else "true"
            most = " for most replicates" if self.count > 1 else ""
            message = (
                f"`{self.options.test}` is {answer}{most} at both ends of {dotted(self.path)} from "
                f"{low:g} to {high:g}, so no change is bracketed. Move metrics.threshold.range."
            )
            return Findings({}, (*notices, Notice("threshold_not_bracketed", message)))
        below, above = self.bisect(low, high, lambda passes: self.most_fail(passes) != rising)
        values = {"threshold": (below + above) / 2, "threshold_low": below, "threshold_high": above}
        if reasons := " ".join(reasons_to_doubt(self, below, above)):
            notices.append(Notice("threshold_doubtful", f"The threshold is in doubt. {reasons}"))
        if self.count > 1:
            interval = self.interval((low, below, above, high), rising)
            values["threshold_low"], values["threshold_high"] = interval  # type: ignore[assignment]
            if None in interval:
                message = "The threshold's interval reaches beyond the range that was searched."
                notices.append(
                    Notice("threshold_interval_open", f"{message} Widen it, or add replicates.")
                )
        return Findings(values, tuple(notices))

    def most_fail(self, passes: int) -> bool:
        return passes < self.count / 2

    def stays_near(self, below: float, above: float, reach: float, changes: Changes) -> bool:
        """Whether, with these changes to the spec, the threshold is within `reach` of this one."""
        low, high = self.options.range
        reach = math.ceil(reach) if self.whole else reach
        try:
            return all(
                self.most_fail(self._passes(wider, changes)) == self.most_fail(self.passes(at))
                for at, wider in (
                    (below, max(below - reach, low)),
                    (above, min(above + reach, high)),
                )
            )
        except _Undecided:
            return False

    def decidable_range(self) -> tuple[float, float, list[Notice]]:
        """The range; or, if the test has no answer at one end, a part of it that holds a change."""
        low, high = self.options.range
        for lost, kept in ((low, high), (high, low)):
            try:
                self.passes(lost)
                continue
            except _Undecided as error:
                reason = error
            side, alike = self.most_fail(self.passes(kept)), kept
            for _ in range(RETREATS):
                middle = self._middle(lost, alike)
                try:
                    if self.most_fail(self.passes(middle)) != side:
                        message = f"{reason} The search went only as far as {middle:g}."
                        notice = Notice("threshold_narrowed", message)
                        return min(middle, kept), max(middle, kept), [notice]
                    alike = middle
                except _Undecided:
                    lost = middle
            raise reason
        return low, high, []

    def interval(
        self, bounds: tuple[float, ...], rising: bool
    ) -> tuple[float | None, float | None]:
        from scipy.special import bdtr

        rare = int(np.sum(bdtr(np.arange(self.count), self.count, 0.5) <= TAIL)) - 1
        low, below, above, high = bounds

        def left_low(passes: int) -> bool:
            return (passes if rising else self.count - passes) > rare

        def reached_high(passes: int) -> bool:
            return (self.count - passes if rising else passes) <= rare

        return (
            None if left_low(self.passes(low)) else self.bisect(low, above, left_low)[0],
            self.bisect(below, high, reached_high)[1] if reached_high(self.passes(high)) else None,
        )

    def bisect(
        self, low: float, high: float, is_above: Callable[[int], bool]
    ) -> tuple[float, float]:
        while high - low > self.tolerance:
            middle = self._middle(low, high)
            if middle in (low, high):
                break
            low, high = (low, middle) if is_above(self.passes(middle)) else (middle, high)
        return low, high

    def _middle(self, a: float, b: float) -> float:
        return (a + b) // 2 if self.whole else (a + b) / 2

    def _takes_only_whole_numbers(self) -> bool:
        low, high = self.options.range
        fractional = min(math.floor(low) + 0.5, high) if low % 1 == 0 else low
        try:
            vary(self.experiment, {self.path: fractional})
        except InputError:
            return True
        return False

    def _place(self, value: float) -> str:
        return f"At {dotted(self.path)} = {value:.10g}"

    def runs(self, value: float, metrics: list[str], changes: Changes = None) -> Iterator[Outcomes]:
        # Each replicate of a sweep gets replicates of its own, and so an independent estimate.
        replicates = self.experiment.replicates[0] * self.count + np.arange(self.count)
        try:
            varied = vary(self.experiment, {**(changes or {}), self.path: value})
        except InputError as error:
            raise _Undecided(f"{self._place(value)} the spec is not valid: {error}") from None
        size = min(MOST_MEMBERS, varied.most_members) if varied.batchable else 1
        for first in range(0, self.count, size):
            yield self.measure(varied.with_numbers({}, replicates[first : first + size]), metrics)

    def _passes(self, value: float, changes: Changes = None) -> int:
        """How many replicates pass the test at this value."""
        place, passes, self.warned[value] = self._place(value), 0, set()
        for outcomes in self.runs(value, self.used, changes):
            if (outcomes.status != "ok").any():
                raise _Undecided(
                    f"{place} the run diverges, so the threshold's test has no answer."
                )
            values = {name: self._comparable(outcomes, name, place) for name in self.used}
            passes += int(np.count_nonzero(evaluate(self.test, WORDS | values)))
            self.warned[value] |= {n.code for each in outcomes.warnings.values() for n in each}
        return passes

    def _comparable(self, outcomes: Outcomes, name: str, place: str) -> np.ndarray:
        """A null that is itself an answer, like the period of chaos, fails every comparison."""
        column = outcomes.metrics[name]
        if outcomes.kinds[name] not in NUMERIC:
            column = np.array([WORDS.get(word, np.nan) for word in column])
        if name.startswith(("wave_speed", "radial_speed")):
            column = np.where(outcomes.metrics["front_regime"] == "accelerating", np.inf, column)
        for member in np.flatnonzero(np.isnan(column)).tolist():
            notices = outcomes.warnings.get(member, [])
            answered = name == "period" or name.startswith("extinction_step_")
            if not answered and not any(notice.code.endswith("no_front") for notice in notices):
                reason = notices[-1].message if notices else ""
                raise _Undecided(f"{place} {name} is null, so the test has no answer. {reason}")
        return column

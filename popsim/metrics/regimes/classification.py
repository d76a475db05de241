"""What the totals do in the end: die out, settle, cycle, wander on a torus, or neither.

The tail of the totals is tested for an exact repeat. Where there is none, and the tail is steady
in mean and range, two runs are continued from almost the same last state, to see if they part.
In continuous time `sections` takes the place of both tests.
"""

import numpy as np

from popsim.dynamics.magnitudes import TINY
from popsim.metrics.artefacts.resolution import doubt_small_swings
from popsim.metrics.outcomes import Kind, repeated
from popsim.metrics.persistence.presence import in_trough
from popsim.metrics.persistence.trends import VANISHED
from popsim.metrics.regimes.sensitive_dependence import perturbation_gaps
from popsim.metrics.regimes.standing import classes_move, pattern_period
from popsim.metrics.regimes.unstable_rest import warn_of_unstable_rest
from popsim.metrics.run import Columns, Run
from popsim.spec.experiment import Experiment
from popsim.spec.quantities import CHANCE, TIME

REGIMES = ("extinct", "fixed_point", "cycle", "quasiperiodic", "chaotic", "unsettled")
PATTERNS = ("uniform", "patterned")
REPEAT = 1e-6  # relative: how closely the totals must repeat
DRIFT = 1e-3  # relative: how far they may move, at their present rate, in another run as long
SHORTEST_APERIODIC = 128  # steps of tail
UNIFORM = 1e-6
STEADY, CONSTANT = 0.4, 0.01  # of their range: how far the extremes move between the tail's halves
CHAOTIC = 1e4  # the factor by which the gap to a perturbed trajectory must grow
NEGLIGIBLE_DRIFT = 0.05  # of a cycle's swing


def regime_kinds(experiment: Experiment) -> dict[str, Kind]:
    period: Kind = "number" if experiment.model.form == "flow" else "whole"
    pattern: dict[str, Kind] = {"pattern": "text"} if experiment.grid.shape else {}
    return {"period": period, "regime": "text", **pattern}


def regimes(run: Run) -> Columns:
    experiment, summary = run.experiment.measured, run.summary
    variables = list(experiment.model.variables)
    living = slice(len(variables) - len(experiment.model.populations), len(variables))
    mortal = np.isin(experiment.model.populations, experiment.model.mortal)
    tail, quarter = summary.tail[:, living], max(len(summary.tail) // 4, 1)
    late, before = _size(tail[-quarter:]), _size(tail[-2 * quarter :][:quarter])
    empty = (tail[-2:] == 0).all(axis=0)
    for row, index in zip(empty, range(living.start, living.stop), strict=True):
        if row.any():
            row &= ~in_trough(run, index, row & summary.tail[-2 * quarter :, index].any(axis=0))
    vanished = (late <= VANISHED * summary.peak[living]) & (late <= before) | empty
    # Below the level, but soon to be back.
    returning = summary.last_present[living] < experiment.steps
    for row, variable in zip(returning, experiment.model.populations, strict=True):
        row &= np.isnan(run.outcomes.metrics[f"extinction_step_{variable}"])
        row &= variable not in experiment.model.signed
    vanished &= ~returning
    if vanished.any():
        tail = np.where(vanished, 0, tail)

    period = np.full(experiment.members, np.nan)
    regime = repeated("unsettled", experiment.members)
    extinct = vanished[mortal].all(axis=0)
    undecided = run.finite & ~extinct
    deterministic, is_flow = CHANCE not in experiment.variation, experiment.model.form == "flow"
    if is_flow:
        from popsim.metrics.regimes.sections import recurrence

        regime[undecided] = recurrence(run).regime[undecided]
        period[undecided] = recurrence(run).period[undecided]
        undecided[:] = False
    elif deterministic:
        longest = experiment.settings.metrics.regime.max_period
        period, repeats = _periods(tail, undecided, longest, experiment.steps)
        # A gap between generations is no fixed point.
        period[(period == 1) & returning.any(axis=0)] = np.nan
        regime[period == 1], regime[period > 1] = "fixed_point", "cycle"
        undecided &= ~repeats
    absent = (summary.last_present[living] < experiment.steps - quarter // 2) & ~returning
    dying = (vanished | (absent & (late < 0.9 * before)))[mortal].all(axis=0)
    regime[extinct | (dying & (regime == "unsettled"))] = "extinct"
    if (
        deterministic
        and len(tail) >= SHORTEST_APERIODIC
        and (undecided := undecided & ~dying).any()
    ):
        members = np.flatnonzero(undecided)
        regime[members] = _aperiodic(run, tail.take(members, axis=-1), members)

    columns = {"period": period, "regime": regime}
    if experiment.grid.shape:
        _, low, high = summary.last[:, living]
        even = vanished | (high - low <= UNIFORM * np.abs(high))
        columns["pattern"] = np.where(even.all(axis=0) | dying, *PATTERNS).astype(object)
        steady = (regime == "fixed_point") | (regime == "cycle") & (not is_flow)
        # A habitat that moves takes its pattern along, which is no news.
        steady &= ~even.all(axis=0) & (TIME not in experiment.variation)
        for member in np.flatnonzero(steady).tolist():
            uneven = np.array(experiment.model.populations)[~even[:, member]].tolist()
            _check_pattern(run, member, regime, period, uneven)
        if is_flow and regime[0] not in ("extinct", "fixed_point"):
            doubt_small_swings(run)
    if experiment.model.sets:
        _check_classes(run, regime, period, ~vanished)
    uniform = columns["pattern"] == "uniform" if "pattern" in columns else True
    warn_of_unstable_rest(run, np.flatnonzero(uniform & (regime == "fixed_point")))
    return columns


def _check_classes(run: Run, regime: np.ndarray, period: np.ndarray, living: np.ndarray) -> None:
    """As `_check_pattern`, for the members whose classes do not repeat with their totals."""
    model = run.experiment.model
    living = living & np.array([[bool(model.over(variable))] for variable in model.variables])
    steady = (regime == "fixed_point") | (regime == "cycle") & (model.form == "map")
    # Grouped beforehand, since a check may lengthen a member's period.
    by_period = {p: np.flatnonzero(steady & (period == p)) for p in set(period[steady])}
    for steps, members in by_period.items():
        moves = classes_move(run, members, int(steps), living[:, members])
        for index in np.flatnonzero(moves.any(axis=0)).tolist():
            moving = np.array(list(model.variables))[moves[:, index]].tolist()
            _check_pattern(run, int(members[index]), regime, period, moving)


def _check_pattern(
    run: Run, member: int, regime: np.ndarray, period: np.ndarray, uneven: list[str]
) -> None:
    """Lengthen the period, in place, to that of the pattern."""
    whole = pattern_period(run, member, int(period[member]), uneven)
    if whole is None:
        where = "in space" if run.experiment.grid.shape else "over the classes"
        message = (
            f"The totals repeat, and `regime` speaks of them, but the pattern {where} travels or "
            "is still changing. Plot it, or raise `steps`."
        )
        run.warn("pattern_moves", message, member)
    elif whole > period[member]:
        regime[member], period[member] = "cycle", whole


def _size(rows: np.ndarray) -> np.ndarray:
    return np.maximum(rows.max(axis=0), -rows.min(axis=0))


def _change(tail: np.ndarray, lag: int, rows: int) -> np.ndarray:
    """(variable, member): the most that any of the last rows differs from `lag` rows before."""
    rows = min(rows, len(tail) - lag)
    return np.abs(tail[-rows:] - tail[-rows - lag : -lag]).max(axis=0)


def _periods(
    tail: np.ndarray, open_: np.ndarray, longest: int, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each member's period or NaN; and whether it repeats, if only on its way to something else."""
    period, repeats = np.full(len(open_), np.nan), np.zeros(len(open_), bool)
    longest = min(longest, len(tail) // 3)
    if not longest:
        return period, repeats
    scale = _size(tail[-longest - 1 :]) + TINY
    hints = (np.abs(tail[-longest - 1 : -1][::-1] - tail[-1]) <= REPEAT * scale).all(axis=1) & open_
    for lag in (np.flatnonzero(hints.any(axis=1)) + 1).tolist():
        if not (members := np.flatnonzero(hints[lag - 1] & ~repeats)).size:
            continue
        rows = max(2 * lag, min(16, max(steps // 20, 4)))
        recent = tail[-rows - lag :].take(members, axis=-1)
        recent = recent / (_size(recent) + TINY)
        change = _change(recent, lag, rows).max(axis=0)
        # A dying oscillation also repeats closely. It is told by how soon its swing would be gone.
        drift = change / lag * steps
        settled = drift <= DRIFT
        for divisor in (q for q in range(1, lag) if lag % q == 0):
            settled &= drift <= NEGLIGIBLE_DRIFT * _change(recent, divisor, rows).max(axis=0)
        repeats[members] = change <= REPEAT
        period[members[(change <= REPEAT) & settled]] = lag
        if (repeats == open_).all():
            break
    return period, repeats


def _aperiodic(run: Run, tail: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The regime of each member whose totals do not repeat."""
    regime = repeated("unsettled", len(members))
    halves = tail[len(tail) % 2 :].reshape(2, -1, *tail.shape[1:])
    highs, lows = halves.max(axis=1), halves.min(axis=1)
    ranges, size = highs - lows, _size(tail[-8:]) + TINY
    # Medians would be dearer, and means would round differently in a batch of another width.
    flat = ranges.max(axis=0) <= REPEAT * size
    shift = np.maximum(np.abs(highs[0] - highs[1]), np.abs(lows[0] - lows[1]))
    shift /= ranges.min(axis=0) + TINY
    steady = (flat | (shift <= STEADY)).all(axis=0) & ~flat.all(axis=0)
    constant_range = (flat | (shift <= CONSTANT)).all(axis=0)

    for steps in sorted({SHORTEST_APERIODIC // 2, len(tail)}):
        if not (chosen := np.flatnonzero(steady & (regime == "unsettled"))).size:
            return regime
        gaps = perturbation_gaps(run, members[chosen], steps, size[:, chosen])
        regime[chosen[gaps[-1] > CHAOTIC * np.maximum(gaps[0], 1e-13)]] = "chaotic"
    neutral = (gaps[-1] > 0.5 * gaps[-2]) & (gaps[-1] < 3 * gaps[-2]) & (gaps[-1] > 1e-15)
    chosen = chosen[neutral & constant_range[chosen] & (regime[chosen] == "unsettled")]
    longest = run.experiment.settings.metrics.regime.max_period
    regime[chosen[~_near_cycle(tail.take(chosen, axis=-1), longest)]] = "quasiperiodic"
    return regime


def _near_cycle(tail: np.ndarray, longest: int) -> np.ndarray:
    """Whether each orbit stays by a few points throughout, and so does not fill a curve."""
    allowed = NEGLIGIBLE_DRIFT * np.ptp(tail, axis=0) + REPEAT * _size(tail)
    near = np.zeros(tail.shape[-1], bool)
    for lag in range(1, min(longest, len(tail) // 3) + 1) if near.size else ():
        near |= (_change(tail, lag, 2 * lag) * len(tail) / lag <= allowed).all(axis=0)
    return near

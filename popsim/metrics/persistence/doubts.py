"""Reasons to doubt who counts as present: the level, the run's length, or a bystander."""

import numpy as np

from popsim.engine.reference.fronts import REFERENCE_SHARE
from popsim.equations.tree import labels
from popsim.metrics.persistence import trends
from popsim.metrics.run import Run
from popsim.metrics.summary import IMPLAUSIBLE
from popsim.spec.metrics import PRESENT
from popsim.spec.quantities import CHANCE

HIGHEST_SUITED = 1000  # the greatest peak for which the default level is not a mere trace
NEAR_LEVEL = 10  # a factor
RECENT = 8  # steps
AT_REST = 1e-12  # the relative change in a step


def doubt_level(run: Run, index: int, variable: str, present: np.ndarray) -> None:
    """Warn where the level, and not the population's course, decides whether it is `present`."""
    experiment, summary, level = run.experiment, run.summary, run.summary.level
    highest, density = summary.highest[index], summary.densities(*summary.last[1:])[index]
    # Above a high default, a trace counts as a population.
    unsuited = (level.level == PRESENT) & (highest > HIGHEST_SUITED)
    if CHANCE in experiment.variation:
        dying = density < REFERENCE_SHARE * highest
        doomed = np.zeros(experiment.members, bool)
        trace = unsuited & dying & (density > 0) & (not experiment.counts_individuals)
    else:
        near = NEAR_LEVEL * level.at(highest) / density
        # The last few steps, since a cycle's last one may be its lowest.
        sums = np.abs(summary.tail[-RECENT:, index])
        swing = sums.max(axis=0) / sums[-1]
        fallen = sums.max(axis=0) < summary.peak[index] / 2
        faint = ~present | (swing < near) | ((density < highest / 2) & fallen)
        dying, doomed = _decline(run, index, run.finite & faint & (density > 0), near)
        dying |= density <= 0
        doomed &= summary.last_present[index] == summary.steps
        trace = unsuited & ~present & ((density > 0) | (summary.trough[0, index] < IMPLAUSIBLE))

    def members(flags: np.ndarray) -> list[int]:
        return np.flatnonzero(flags & run.finite).tolist()

    never = (highest > 0) & (summary.last_present[index] < 0)
    share = "" if level.share else ", or give it as a share of the peak, such as 1%"
    lower = f"Lower metrics.persists.level{share}."
    for member in members(never):
        message = f"{variable} counts as extinct from step 0 because it never passes the level"
        message += f" {level}: it peaks at {highest[member]:.3g}. {lower}"
        run.warn("level_matters", message, member)
    for member in members(~present & ~dying & ~never):
        message = (
            f"{variable} counts as extinct because it ends below the level {level}, at "
            f"{density[member]:.3g}, but it is not clearly dying out. {lower}"
        )
        run.warn("level_matters", message, member)
    for member in members(trace):
        message = (
            f"When {variable} counts as extinct hangs on the level {level}, which suits densities "
            f"near 1, while it reaches {highest[member]:.3g}. "
            "Set metrics.persists.level, say to 1%."
        )
        run.warn("level_matters", message, member)
    for member in members(doomed):
        message = (
            f"{variable} counts as persisting because it is above the level {level}, at "
            f"{density[member]:.3g}, but it is still falling with no sign of levelling off. Raise "
            f"`steps` or metrics.persists.level{share}."
        )
        run.warn("still_falling", message, member)


def _decline(run: Run, index: int, members: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Of the flagged members: which seem to be dying out, and which surely are.

    Where even its late peaks are within `near` times its present size, to seem so is enough.
    """
    summary, steps = run.summary, run.summary.steps
    first, before, last = np.abs(summary.tail[[0, -min(2, len(summary.tail)), -1], index])
    # Round-off can hold a variable at a tiny size for ever.
    vanished = (last <= trends.VANISHED * summary.peak[index]) & (last <= first)
    found = np.array([vanished, vanished]) & members
    # Most runs of a large sweep have come to rest, and need no closer look.
    if (members := members & (np.abs(last / before - 1) > AT_REST)).any():
        tail = np.abs(summary.tail[:, index, members])
        late_peak = tail[len(tail) // 2 :].max(axis=0)
        steep = vanished[members] | trends.collapses(tail)
        falling = trends.falls_throughout(tail)
        if (swinging := steep & ~falling).any():
            steep[swinging] = ~trends.is_between_peaks(tail[:, swinging], steps)
        seems = steep | trends.heads_for_zero(tail, steps, trends.PERHAPS_ZERO)
        plainly = falling | (late_peak < tail.max(axis=0) / 4)
        surely = (steep | trends.heads_for_zero(tail, steps)) & plainly
        low = tail[-max(len(tail) // 3, 1) :].max(axis=0) < near[members] * tail[-1]
        found[:, members] = seems, surely | (seems & low)
    return found


def doubt_arrivals(run: Run) -> None:
    experiment = run.experiment
    options = experiment.settings.record.arrival_time
    if options is None or options.level != PRESENT or experiment.counts_individuals:
        return
    highest = run.summary.highest[list(experiment.model.variables).index(str(options.variable)), 0]
    if 0 < highest < NEAR_LEVEL * PRESENT or highest > HIGHEST_SUITED:
        message = (
            f"Arrival times hang on the level {PRESENT}, which suits densities near 1, while "
            f"{options.variable} reaches {highest:.3g}. Set record.arrival_time.level, say to 1%."
        )
        run.warn("level_matters", message)


def doubt_bystanders(run: Run, lasting: dict[str, np.ndarray]) -> None:
    """Warn where a variable that has nothing to do with the others decides the answer for all."""
    equations = run.experiment.model.equations
    if len(lasting) < 2 or not equations:
        return
    reads = {variable: set(labels([equation])) for variable, equation in equations.items()}
    for variable, present in lasting.items():
        others = equations.keys() - {variable}
        if any(other in reads[variable] or variable in reads[other] for other in others):
            continue
        rest = np.array([flags for other, flags in lasting.items() if other != variable])
        for member in np.flatnonzero((rest != present).all(axis=0) & run.finite).tolist():
            fate = "lasts" if present[member] else "dies out"
            message = (
                f"`persists` and `regime` speak of all variables together, but {variable} alone "
                f"{fate}, and is unrelated to the others. See each one's extinction_step."
            )
            run.warn("unrelated_variable", message, member)
        if len(lasting) == 2:  # the other would say the same
            return

"""The stages of a step, for all lanes at once, and the error that they show."""

import math

from popsim.engine.flows.integrator import cells
from popsim.engine.flows.integrator.cells import tail
from popsim.engine.flows.integrator.job import (
    END,
    END_SLOPE,
    GAP,
    PROBE,
    SLOPES,
    START,
    TRIAL,
    Job,
)
from popsim.engine.flows.integrator.past import recall
from popsim.native.portable import portable
from popsim.native.records import Floats

FADED = 1e-4  # of its peak: a variable below this may be what is left of a cancellation
PROBE_SIZE = 1e-14  # relative: a change in the state that stands for its round-off
LEAST_SCALE = 1e-300
# Of the time: a step that is next to nothing, and one in which the time's own rounding can show.
BRIEF, SHORT = 1e-14, 1e-4


@portable
def vector(job: Job, index: int, variable: int, lane: int) -> Floats:
    return tail(job.vectors, index * job.size + variable * job.span + lane)


@portable
def evaluate(
    job: Job, target: int, source: int, node: float, share: float, added: float, busy: int
) -> None:
    """For each busy lane, what `methods.Slopes` describes."""
    for lane in range(busy if job.timed or job.lags else 0):
        member = job.occupants[lane]
        if member >= 0:
            passed = job.time_lost[member] + node * job.lane_lengths[lane]
            job.lane_times[lane] = min(job.time[member] + passed, job.lane_ends[lane])
            if job.lags:
                recall(job, lane)
    out, state = tail(job.vectors, target * job.size), tail(job.vectors, source * job.size)
    given, times, lengths = job.lane_parameters, job.lane_times, job.lane_lengths
    cells.evaluate(job.rates, out, state, given, times, lengths, busy, share, added)


@portable
def evaluate_trial(job: Job, target: int, busy: int) -> None:
    """The slopes at TRIAL, at the start of the step."""
    evaluate(job, target, TRIAL, 0.0, 1.0, 0.0, busy)


@portable
def run(job: Job, part: int, busy: int) -> None:
    """The rows of one part of the method's table."""
    first, end = job.parts[part], job.parts[part + 1]
    for row in range(first, end):
        if job.sources[row] >= 0:
            cells.combine(job, first, row)
            target, source, first = job.targets[row], job.sources[row], row + 1
            evaluate(job, target, source, job.nodes[row], job.shares[row], job.added[row], busy)
    cells.combine(job, first, end)


@portable
def is_faded(job: Job, member: int, variable: int) -> bool:
    at = member * job.variables + variable
    return job.sizes[at] < FADED * job.peaks[at]


@portable
def probe(job: Job, busy: int) -> None:
    """Put the slopes at a state a few last digits away in PROBE, to see their round-off."""
    for variable in range(job.variables):
        factor = 1 + PROBE_SIZE * (1 + 0.37 * (variable % 5)) * (1 - 2 * (variable % 2))
        trial, start = vector(job, TRIAL, variable, 0), vector(job, START, variable, 0)
        cells.copy(trial, start, busy * job.cells, factor)
    evaluate_trial(job, PROBE, busy)


@portable
def note_noise(job: Job, lane: int, slopes_left: float) -> None:
    """Errors are relative, so that a density of 1e-300 is followed as closely as one of 1. But no
    step can be more exact than its rates: their round-off, in PROBE, is allowed for."""
    member = job.occupants[lane]
    for variable in range(job.variables):
        noise = 0.0
        if is_faded(job, member, variable):
            probed, slopes = vector(job, PROBE, variable, lane), vector(job, SLOPES, variable, lane)
            noise = cells.largest_gap(probed, slopes, job.cells, slopes_left)
            most = job.tolerance * job.peaks[member * job.variables + variable]
            noise = noise if noise < most else most
        job.noise[lane * job.variables + variable] = noise


@portable
def judge(job: Job, lane: int, fine: int, rough: int) -> float:
    """The greatest error in the vector `fine`, in units of the tolerance; NaN if it is not finite.

    Leaves that of `rough` in `lane_errors`. Also notes an explicit step's stiffness, from the slope
    at its last stage, which lies a GAP away from its end.
    """
    member, out = job.occupants[lane], job.scratch
    worst = worst_rough = gap_squares = slope_squares = 0.0
    tolerance, gap, last, end_slope = job.tolerance, GAP, job.last_slope, END_SLOPE
    if job.stiff[member]:  # the sums then only show what is not finite
        tolerance, gap, last, end_slope = job.stiff_tolerance, fine, END, END
    # What starts from nothing has no relative error to speak of, if the step is next to nothing.
    length, time = job.lane_lengths[lane], job.time[member]
    is_brief = length <= max(BRIEF * time, BRIEF**2 * job.duration)
    for variable in range(job.variables):
        size, end = job.sizes[member * job.variables + variable], vector(job, END, variable, lane)
        reached = cells.largest_gap(end, end, job.cells, 0.0) if is_brief or not size else size
        least = (
            job.trace * max(size, reached) + job.noise[lane * job.variables + variable] / tolerance
        )
        cells.measure(
            out,
            vector(job, START, variable, lane),
            end,
            vector(job, fine, variable, lane),
            vector(job, rough, variable, lane),
            vector(job, gap, variable, lane),
            vector(job, last, variable, lane),
            vector(job, end_slope, variable, lane),
            job.cells,
            least + (LEAST_SCALE if job.cells == 1 else 10 * cells.LOST / tolerance),
        )
        if not out[2] + out[3] < math.inf:
            job.culprit[member] = variable
            return math.nan
        is_unstable = out[3] > job.stable_step**2 * out[2]  # which also grows from nothing
        if is_brief and size <= FADED * reached and not is_unstable:
            continue
        if (job.timed or job.lags) and length < SHORT * time and not is_unstable:
            kept = _beyond_the_clock(job, lane, variable, fine)
            out[0], out[1] = kept * out[0], kept * out[1]
        if out[0] > worst:
            worst, job.culprit[member] = out[0], variable
        worst_rough = max(worst_rough, out[1])
        gap_squares, slope_squares = gap_squares + out[2], slope_squares + out[3]
    job.lane_stiffness[lane] = math.sqrt(slope_squares / (gap_squares + job.cells * PROBE_SIZE**2))
    job.lane_errors[lane] = worst_rough / tolerance
    return worst / tolerance


@portable
def _beyond_the_clock(job: Job, lane: int, variable: int, errors: int) -> float:
    """The share of an error that is more than the variable changes in the time's last digits.

    Where something that reads the time begins from nothing, that is all of its error.
    """
    start, end = vector(job, START, variable, lane), vector(job, END, variable, lane)
    error = vector(job, errors, variable, lane)
    blur = min(BRIEF * job.time[job.occupants[lane]] / job.lane_lengths[lane], 1.0)
    excused = blur * cells.largest_gap(end, start, job.cells, 1.0)
    size = cells.largest_gap(error, error, job.cells, 0.0)
    return 1 - excused / size if size > excused else 0.0

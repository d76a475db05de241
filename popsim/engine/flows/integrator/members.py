"""What happens to one member before and after a step, whichever method takes it."""

import math

from popsim.engine.flows.integrator import cells
from popsim.engine.flows.integrator.cells import tail
from popsim.engine.flows.integrator.job import (
    END,
    END_SLOPE,
    GAVE_UP,
    NEEDS_ROOM,
    NOT_FINITE,
    RUNNING,
    SLOPES,
    START,
    TRIAL,
    Job,
)
from popsim.engine.flows.integrator.past import has_room, longest_step, remember
from popsim.engine.flows.integrator.stages import evaluate_trial, is_faded, vector
from popsim.engine.flows.integrator.tangents import rescale_tangents
from popsim.engine.flows.integrator.watching import SLACK, integrate, watch
from popsim.native.portable import portable
from popsim.native.records import Floats

FIRST_STEP = 1e-6  # of the time in which the fastest variable would double, or of the whole run
SHORTEST, BRINK = 1e-300, 1e290  # of a step; of overflow
TRACE_GROWTH = 0.3  # the log of what a faint patch may grow by in one step
LEAST_LOSS = 0.01  # of the error allowed: a loss from nothing that is the equations' doing
# The next step is this share of the length at which its error would just meet the tolerance. It is
# within these factors of the last, or a tenth of it if that was not finite.
SAFETY, LEAST_FACTOR, GREATEST_FACTOR, NOT_FINITE_FACTOR = 0.85, 0.2, 6.0, 0.1
TROUBLE_LASTS = 100  # steps
PACE_TRIES = 50_000  # steps over which the pace is judged: enough to pass any one hard spot


@portable
def wants_step(job: Job, member: int, times: Floats, samples: Floats, count: int) -> bool:
    """Write the samples that the member has passed, and say whether it has further to go."""
    fields, taken = job.variables * job.cells, job.taken[member]
    while taken < count and times[taken] <= job.time[member]:
        out = tail(samples, (member * count + taken) * fields)
        if times[taken] == job.time[member]:
            cells.copy(out, tail(job.state, member * fields), fields, 1.0)
        else:
            share = (times[taken] - job.piece_start[member]) / job.piece_length[member]
            for variable in range(job.variables):
                at = member * job.variables + variable
                piece = tail(job.piece, at * job.terms * job.cells)
                slack = math.inf if job.positive[at] else 0.0
                cells.interpolate(
                    tail(out, variable * job.cells), piece, job.terms, job.cells, share, slack
                )
        taken += 1
    job.taken[member] = taken
    if job.lags and job.outcome[member] == RUNNING and not has_room(job, member):
        job.outcome[member] = NEEDS_ROOM
    has_crossed = job.crossing_count[member] == job.most_crossings
    return taken < count and job.outcome[member] == RUNNING and not has_crossed


@portable
def seat(job: Job, member: int, lane: int) -> None:
    job.occupants[lane] = member
    for index in range(job.parameter_count):
        value = job.parameters[member * job.parameter_count + index]
        job.lane_parameters[index * job.lanes + lane] = value


@portable
def refresh(job: Job, busy: int) -> None:
    """Work out the rates of the members that have just started, or whose forcing has switched."""
    for lane in range(busy):
        member = job.occupants[lane]
        job.lane_lengths[lane], job.lane_ends[lane] = 1.0, math.inf
        for variable in range(job.variables if member >= 0 else 0):
            state = tail(job.state, (member * job.variables + variable) * job.cells)
            cells.copy(vector(job, TRIAL, variable, lane), state, job.cells, 1.0)
    evaluate_trial(job, SLOPES, busy)
    for lane in range(busy):
        member = job.occupants[lane]
        if member < 0 or not job.stale[member]:
            continue
        job.stale[member], quickest = 0, job.duration
        for variable in range(job.variables):
            at, rate = member * job.variables + variable, vector(job, SLOPES, variable, lane)
            cells.copy(tail(job.rate, at * job.cells), rate, job.cells, 1.0)
            speed = cells.largest_gap(rate, rate, job.cells, 0.0)
            if not speed < math.inf and job.outcome[member] == RUNNING:
                job.outcome[member], job.culprit[member] = NOT_FINITE, variable
            if 0 < job.sizes[at] < quickest * speed:
                quickest = job.sizes[at] / speed
        if job.length[member] == 0:
            job.length[member] = FIRST_STEP * max(quickest, 1e-12 * job.duration)


@portable
def prepare(job: Job, lane: int, stop: float) -> bool:
    """Choose the step, and load the lane for it. Says whether its round-off has to be probed.

    A step ends at the `stop`, and at the last instant before the forcing switches or turns. So no
    pulse is stepped over, however brief.
    """
    member = job.occupants[lane]
    time, length = job.time[member], min(job.length[member], longest_step(job, member))
    end, switch = stop, stop
    if job.phase:
        reach = min(time + (job.time_lost[member] + length), stop)
        phase = _phase(job, member, time)
        if _phase(job, member, reach) != phase:
            end, switch, middle = time, reach, (time + reach) / 2
            while end < middle < switch:
                if _phase(job, member, middle) == phase:
                    end = middle
                else:
                    switch = middle
                middle = (end + switch) / 2
    length = min(length, end - time - job.time_lost[member])
    job.lane_ends[lane], job.lane_switches[lane] = end, switch
    job.lane_lengths[lane] = max(length, 0.0) if job.outcome[member] == RUNNING else 0.0
    if length <= 0:
        _arrive(job, lane)
    faded = False
    for variable in range(job.variables):
        at = (member * job.variables + variable) * job.cells
        cells.copy(vector(job, START, variable, lane), tail(job.state, at), job.cells, 1.0)
        cells.copy(vector(job, SLOPES, variable, lane), tail(job.rate, at), job.cells, length)
        faded = faded or is_faded(job, member, variable)
    return faded


@portable
def _phase(job: Job, member: int, time: float) -> float:
    job.scratch[1], job.scratch[2] = time, 1.0
    given = tail(job.phase_parameters, member * job.phase_parameter_count)
    out, times, lengths = job.scratch, tail(job.scratch, 1), tail(job.scratch, 2)
    cells.evaluate(job.phase, out, out, given, times, lengths, 1, 1.0, 0.0)
    return job.scratch[0] if job.scratch[0] == job.scratch[0] else 0.0


@portable
def _arrive(job: Job, lane: int) -> None:
    member = job.occupants[lane]
    job.time[member], job.time_lost[member] = job.lane_switches[lane], 0.0
    job.stale[member] |= job.lane_switches[lane] > job.lane_ends[lane]


@portable
def conclude(job: Job, lane: int, order: int) -> None:
    """Take the step if its error allows, and choose the length of the next."""
    member, length, error = job.occupants[lane], job.lane_lengths[lane], job.lane_errors[lane]
    factor = NOT_FINITE_FACTOR
    if error < math.inf:
        fourth_root = math.sqrt(math.sqrt(error + 1e-30))
        root = math.sqrt(fourth_root) if order == 8 else fourth_root
        factor = min(max(SAFETY / root, LEAST_FACTOR), GREATEST_FACTOR)
    if error <= 1:
        growth = _accept(job, lane)
        if growth > 1:
            factor = min(factor, max(TRACE_GROWTH / math.log(growth), 0.5))
        # A step that was cut short says little about the next.
        planned = job.length[member] if length < job.length[member] and factor >= 1 else 0.0
        job.length[member] = max(length * factor, planned)
    else:
        job.length[member] = length * factor
    job.tries[member] += 1
    job.troubled[member] = job.troubled[member] - 1 if error < math.inf else TROUBLE_LASTS
    is_stuck = job.length[member] < SHORTEST
    if not error < math.inf:
        at = member * job.variables + job.culprit[member]
        rate = tail(job.rate, at * job.cells)
        is_stuck = is_stuck or job.sizes[at] + cells.largest_gap(rate, rate, job.cells, 0.0) > BRINK
    if job.tries[member] == PACE_TRIES:
        is_stuck = job.time[member] - job.checked_at[member] < PACE_TRIES * job.slowest_pace
        job.tries[member], job.checked_at[member] = 0, job.time[member]
    job.steps_left[member] -= 1
    if is_stuck or job.steps_left[member] == 0:
        job.outcome[member] = NOT_FINITE if job.troubled[member] > 0 else GAVE_UP


@portable
def _accept(job: Job, lane: int) -> float:
    """Gives the greatest factor by which a patch grew that is too faint to show in the error."""
    member, length = job.occupants[lane], job.lane_lengths[lane]
    time, lost = job.time[member], job.time_lost[member]
    job.piece_start[member], job.piece_length[member] = time + lost, length
    if length >= job.lane_ends[lane] - time - lost:
        _arrive(job, lane)
    else:  # Kahan's summation
        job.time[member] = min(time + (lost + length), job.lane_ends[lane])
        job.time_lost[member] = (lost + length) - (job.time[member] - time)
    _keep_piece(job, lane)
    growth = 1.0
    for variable in range(job.variables):
        at = member * job.variables + variable
        state, end = tail(job.state, at * job.cells), vector(job, END, variable, lane)
        if job.follows_traces and variable < job.watched:
            faint = job.trace * job.sizes[at]
            growth = max(growth, cells.trace_growth(state, end, job.cells, job.row, faint))
        cells.settle(job.scratch, state, end, job.cells)
        if job.scratch[0] < 0 and job.least[variable] == 0:
            _clip_negatives(job, lane, variable)
        low, high = job.scratch[0], job.scratch[1]
        job.positive[at] = low >= 0 and job.least[variable] == 0
        rate = vector(job, END_SLOPE, variable, lane)
        cells.copy(tail(job.rate, at * job.cells), rate, job.cells, 1 / length)
        size, before = max(high, -low), job.sizes[at]
        if job.widths[variable]:
            _watch_class(job, member, variable)
        elif variable < job.watched:
            watch(job, member, variable, low, high)
        if variable < job.watched and size < job.floor <= before:
            cells.copy(state, state, job.cells, 0.0)
            size = 0.0
        if size == 0 < before:
            job.stale[member] = 1
            job.underflowed[at] = job.time[member] if before < 1e50 * cells.LOST else -1.0
        job.sizes[at], job.peaks[at] = size, max(job.peaks[at], size)
    integrate(job, member)
    job.fresh[member] = 0
    if job.lags:
        remember(job, member)
    if job.watched < job.variables:
        rescale_tangents(job, member)
    return growth


@portable
def _watch_class(job: Job, member: int, variable: int) -> None:
    """Add it to the classes before it. With the last, their sum is complete."""
    at, width, summed = member * job.variables + variable, job.widths[variable], job.summed_cells
    state, totals = tail(job.state, at * job.cells), tail(job.totals, at * job.terms)
    for power in range(job.terms):
        totals[power] *= width
    if variable and job.later_classes[variable - 1]:
        cells.add(totals, tail(job.totals, (at - 1) * job.terms), job.terms, 1.0)
        cells.add(summed, state, job.cells, width)
    else:
        cells.copy(summed, state, job.cells, width)
    if not job.later_classes[variable]:
        cells.settle(job.scratch, summed, summed, job.cells)
        watch(job, member, variable, job.scratch[0], job.scratch[1])


@portable
def _keep_piece(job: Job, lane: int) -> None:
    for variable in range(job.variables):
        first = (job.occupants[lane] * job.variables + variable) * job.terms
        for power in range(job.terms):
            term, source = first + power, vector(job, job.piece_vectors[power], variable, lane)
            if job.cells == 1:
                job.totals[term] = job.piece[term] = source[0]
            else:
                target = tail(job.piece, term * job.cells)
                job.totals[term] = cells.copy_total(target, source, job.cells)


@portable
def _clip_negatives(job: Job, lane: int, variable: int) -> None:
    """Settle again, without what only the step's error has taken below 0."""
    at = job.occupants[lane] * job.variables + variable
    start, end = vector(job, START, variable, lane), vector(job, END, variable, lane)
    slack = SLACK * job.stiff_tolerance * (job.sizes[at] if job.cells > 1 else job.peaks[at])
    noise = slack * LEAST_LOSS
    cells.keep_positive(end, start, tail(job.rate, at * job.cells), job.cells, slack, noise)
    cells.settle(job.scratch, tail(job.state, at * job.cells), end, job.cells)
    job.stale[job.occupants[lane]] |= job.scratch[0] >= 0

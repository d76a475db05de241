"""What the metrics need of the continuous solution, noted piece by piece.

Each total is followed through the points at which it turns, so its extremes are exact, and between
two points it crosses a level at most once. On a grid, densities are seen at the ends of steps.
"""

import math

from popsim.engine.flows.integrator.cells import tail
from popsim.engine.flows.integrator.job import Job
from popsim.native.portable import portable
from popsim.native.records import Floats

LEAST_TURN = 1e-6  # relative: a total that turns back by less has had no maximum
SLACK = 10  # tolerances, by which a value may be out of its range


@portable
def value_at(terms: Floats, count: int, share: float) -> float:
    value = 0.0
    for power in range(count - 1, -1, -1):
        value = value * share + terms[power]
    return value


@portable
def integral_to(terms: Floats, count: int, share: float) -> float:
    value = 0.0
    for power in range(count - 1, -1, -1):
        value = (value + terms[power] / (power + 1)) * share
    return value


@portable
def root(terms: Floats, count: int, level: float, low: float, high: float) -> float:
    """Where a polynomial passes the level between two shares, by the Illinois method."""
    at_low, at_high = value_at(terms, count, low) - level, value_at(terms, count, high) - level
    if (at_low > 0) == (at_high > 0):
        return low if abs(at_low) < abs(at_high) else high
    for _ in range(60):
        share = high + (low - high) * (at_high / (at_high - at_low))
        found, moved = value_at(terms, count, share) - level, abs(share - high)
        if (found > 0) == (at_high > 0):
            at_low /= 2
        else:
            low, at_low = high, at_high
        high, at_high = share, found
        if moved < 1e-12 or found == 0:
            break
    return high


@portable
def watch(job: Job, member: int, variable: int, low: float, high: float) -> None:
    """One variable's new piece, at whose end its least and greatest values are `low` and `high`."""
    at, count = member * job.variables + variable, job.terms
    terms = tail(job.totals, at * count)
    start, length = job.piece_start[member], job.piece_length[member]
    end_total, end_slope = 0.0, 0.0
    for power in range(count - 1, 0, -1):
        job.scratch[power - 1] = power * terms[power]
        end_total, end_slope = end_total + terms[power], end_slope + power * terms[power]
    end_total = end_total + terms[0] if job.cells > 1 else high
    turns = (terms[1] > 0) != (end_slope > 0)
    turn = root(job.scratch, count - 1, 0.0, 0.0, 1.0) if turns else 0.0

    earlier, before = 0.0, terms[0]
    for point in range(0 if job.fresh[member] else 1 if turns else 2, 3):
        share = 1.0 if point == 2 else turn * point
        total = end_total if point == 2 else value_at(terms, count, share)
        time = start + share * length
        _note_total(job, at, time, total, point == 0)
        if job.cells == 1:
            _note_densities(job, member, variable, earlier, share, total, total)
        elif point == 2:
            _note_densities(job, member, variable, 0.0, 1.0, low, high)
        if job.section[member] == variable and before < job.section_level[member] <= total:
            _note_crossing(
                job, member, root(terms, count, job.section_level[member], earlier, share)
            )
        earlier, before = share, total


@portable
def integrate(job: Job, member: int) -> None:
    """After all variables have been watched, since a crossing needs the integrals so far."""
    start, length = job.piece_start[member], job.piece_length[member]
    for variable in range(job.watched if start + length > job.late_from else 0):
        at = member * job.variables + variable
        terms = tail(job.totals, at * job.terms)
        job.integrals[at] += length * integral_to(terms, job.terms, 1.0)
        if start < job.late_from:
            job.integrals[at] -= length * integral_to(
                terms, job.terms, (job.late_from - start) / length
            )


@portable
def _note_total(job: Job, at: int, time: float, total: float, starts: bool) -> None:
    """Between two bins, a piece's start belongs to the later, and its end to the earlier."""
    place = time / job.duration * job.bins + (1e-9 if starts else -1e-9)
    if place >= job.bins:
        return
    index = at * job.bins + int(place)
    job.lows[index], job.highs[index] = min(job.lows[index], total), max(job.highs[index], total)
    extreme, direction = job.turning[at], 1 if job.rising[at] else -1
    gain = direction * (total - extreme)
    if gain < -max(LEAST_TURN, SLACK * job.tolerance) * abs(extreme):
        if job.rising[at] and 2 * time >= job.duration:
            job.maxima[at * job.most_maxima + job.maxima_count[at] % job.most_maxima] = extreme
            job.maxima_count[at] += 1
        job.rising[at], job.turning[at] = 1 - job.rising[at], total
    elif gain > 0:
        job.turning[at] = total


@portable
def _note_densities(
    job: Job, member: int, variable: int, earlier: float, share: float, low: float, high: float
) -> None:
    """At a `share` of the piece. If a variable may be negative, its magnitude is its density."""
    at = member * job.variables + variable
    start, length = job.piece_start[member], job.piece_length[member]
    least, greatest = job.least[variable], job.greatest[variable]
    density, before = max(high, -low) if least < 0 else high, job.density[at]
    job.density[at], job.highest[at] = density, max(job.highest[at], density)
    level = max(job.level + job.level_share * job.highest[at], job.floor)
    terms = tail(job.totals, at * job.terms)
    if density > level:
        job.last_present[at] = start + share * length
    elif before > level:
        lost = share
        if job.cells == 1:
            level = math.copysign(level, value_at(terms, job.terms, earlier))
            lost = root(terms, job.terms, level, earlier, share)
        elif job.fresh[member]:  # by an event
            lost = 0.0
        elif density > 0:
            lost = math.log(level / before) / math.log(density / before)
        job.last_present[at] = start + lost * length
    # The range of a variable with classes is that of each, and not of their sum.
    if (low < least or high > greatest) and job.left_range[at] < 0 and not job.widths[variable]:
        slack = SLACK * job.stiff_tolerance * max(abs(low), abs(high), job.highest[at])
        if low < least - slack or high > greatest + slack:
            bound = least if low < least - slack else greatest
            left = root(terms, job.terms, bound, earlier, share) if job.cells == 1 else share
            job.left_range[at] = start + left * length
            job.left_range_to[at] = low if low < least - slack else high


@portable
def _note_crossing(job: Job, member: int, share: float) -> None:
    """Its time, then each total, then each total's integral so far."""
    row = member * job.most_crossings + job.crossing_count[member]
    out, length = tail(job.crossings, row * (1 + 2 * job.variables)), job.piece_length[member]
    out[0] = job.piece_start[member] + share * length
    for variable in range(job.variables):
        at = member * job.variables + variable
        terms = tail(job.totals, at * job.terms)
        out[1 + variable] = value_at(terms, job.terms, share)
        passed = length * integral_to(terms, job.terms, share)
        out[1 + job.variables + variable] = job.integrals[at] + passed
    job.crossing_count[member] += 1

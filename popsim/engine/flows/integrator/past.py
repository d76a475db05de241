"""Delays, by the method of steps: no step is longer than the shortest delay, so the rates only ever
read pieces that are finished. The first piece is the constant history."""

import math

from popsim.engine.flows.integrator.cells import copy, interpolate, tail
from popsim.engine.flows.integrator.job import Job
from popsim.native.portable import portable

MOST_PIECES = 8  # that one step may read in turn, lest it step over a brief episode in the past


@portable
def longest_step(job: Job, member: int) -> float:
    """Also forgets the pieces that are older than every delay."""
    longest, time, count = math.inf, job.time[member], job.past_count[member]
    needed = count
    for lag in range(job.lags):
        delay = job.delays[member * job.lags + lag]
        index = _piece_at(job, member, lag, time - delay)
        longest, needed = min(longest, delay), min(needed, index)
        if index + MOST_PIECES < count:
            reach = job.past_starts[_place(job, member, index + MOST_PIECES)] - (time - delay)
            longest = min(longest, max(reach, 1e-13 * time))
    job.past_first[member] = needed
    return longest


@portable
def has_room(job: Job, member: int) -> bool:
    return job.past_count[member] - job.past_first[member] < job.capacity


@portable
def remember(job: Job, member: int) -> None:
    """Keep the member's latest piece."""
    place = _place(job, member, job.past_count[member])
    job.past_starts[place] = job.piece_start[member]
    job.past_lengths[place] = job.piece_length[member]
    job.past_count[member] += 1
    size = job.terms * job.cells
    for slot in range(job.kept):
        piece = tail(job.piece, (member * job.variables + job.remembered[slot]) * size)
        copy(tail(job.past, (place * job.kept + slot) * size), piece, size, 1.0)


@portable
def recall(job: Job, lane: int) -> None:
    """Look up what each delay reads, at the time in this lane."""
    member = job.occupants[lane]
    for lag in range(job.lags):
        then = job.lane_times[lane] - job.delays[member * job.lags + lag]
        place, slot = _place(job, member, _piece_at(job, member, lag, then)), job.lag_slots[lag]
        share = min((then - job.past_starts[place]) / job.past_lengths[place], 1.0)
        piece = tail(job.past, (place * job.kept + slot) * job.terms * job.cells)
        slack = math.inf if job.positive[member * job.variables + job.remembered[slot]] else 0.0
        interpolate(
            tail(job.lagged, lag * job.span + lane), piece, job.terms, job.cells, share, slack
        )


@portable
def _place(job: Job, member: int, index: int) -> int:
    """In the circular buffer, whose capacity is a power of 2."""
    return member * job.capacity + (index & job.capacity - 1)


@portable
def _piece_at(job: Job, member: int, lag: int, time: float) -> int:
    at, first = member * job.lags + lag, job.past_first[member]
    index = max(job.hints[at], first)
    while index > first and job.past_starts[_place(job, member, index)] > time:
        index -= 1
    while (
        index + 1 < job.past_count[member]
        and job.past_starts[_place(job, member, index + 1)] <= time
    ):
        index += 1
    job.hints[at] = index
    return index

"""Step the members until each has passed the last of some times, and sample them there.

The steps depend on the equations and on the `stop` alone: never on those times, on the other
members, or on how often this is called. Both functions return after at most `rounds` steps.
"""

import math

from popsim.engine.flows.integrator import cells
from popsim.engine.flows.integrator.job import (
    ATTEMPT,
    CLEAR,
    DEFECT,
    DENSE,
    ERROR,
    PROBE,
    RESIDUAL,
    ROUGH_ERROR,
    SLOPES,
    STIFF_DENSE,
    UPDATE,
    Job,
)
from popsim.engine.flows.integrator.members import conclude, prepare, refresh, seat, wants_step
from popsim.engine.flows.integrator.methods import UNKNOWNS
from popsim.engine.flows.integrator.stages import judge, note_noise, probe, run, vector
from popsim.native.portable import portable
from popsim.native.records import Floats

STRAINED, MOST_PRESSURE = 4, 40  # the pressure from which stability is taken to limit the steps
FIRST_PATIENCE, MOST_PATIENCE = 4.0, 256.0
WORTHWHILE = 50  # implicit steps that the whole run must be worth, for them to be tried at all
NO_CONVERGENCE = 20.0  # counts as this error, which about halves the step
NEWTON_ITERATIONS, NEWTON_TOLERANCE = 8, 0.01  # the second in units of the step's tolerance


@portable
def step_explicitly(
    job: Job, times: Floats, samples: Floats, count: int, stop: float, rounds: int
) -> None:
    """The members that are not stiff. When one is done, the next takes its lane."""
    waiting = 0
    for lane in range(job.lanes):
        job.occupants[lane] = -1
    for _ in range(rounds):
        busy, stale, faded, accepted = 0, False, False, False
        for lane in range(job.lanes):
            member = job.occupants[lane]
            while (
                member < 0
                or not wants_step(job, member, times, samples, count)
                or job.stiff[member]
            ):
                member = job.occupants[lane] = -1
                if waiting == job.members:
                    break
                member, waiting = waiting, waiting + 1
                seat(job, member, lane)
            if member >= 0:
                busy, stale = lane + 1, stale or job.stale[member] != 0
        if not busy:
            return
        if stale:
            refresh(job, busy)
        for lane in range(busy):
            job.lane_lengths[lane] = 0.0
            if job.occupants[lane] >= 0 and prepare(job, lane, stop):
                faded = True
        if faded:
            probe(job, busy)
        run(job, ATTEMPT, busy)
        for lane in range(busy):
            if job.lane_lengths[lane] > 0:
                note_noise(job, lane, 1.0)
                fine = judge(job, lane, ERROR, job.rough_error)
                rough = job.lane_errors[lane]
                # Hairer's blend of the two estimates, which behaves as one of higher order.
                job.lane_errors[lane] = (
                    fine * fine / math.sqrt(fine * fine + 0.01 * rough * rough + 1e-300)
                )
                accepted = accepted or job.lane_errors[lane] <= 1
        if accepted:
            run(job, DENSE, busy)
        for lane in range(busy):
            if job.lane_lengths[lane] > 0:
                planned = job.length[job.occupants[lane]]
                conclude(job, lane, job.error_order)
                if job.lane_errors[lane] <= 1:
                    _keep_stable(job, lane, planned)


@portable
def _keep_stable(job: Job, lane: int, planned: float) -> None:
    """Stay inside the region of stability, at whose edge errors would hover at the tolerance.

    If that limits the steps for long, the model is stiff, and the implicit method gets a try.
    """
    member, length = job.occupants[lane], job.lane_lengths[lane]
    load = job.lane_stiffness[lane] / job.stable_step
    pressure = min(max(job.pressure[member] + (2 if load > 0.7 else -1), 0), MOST_PRESSURE)
    job.pressure[member] = pressure
    if load * job.length[member] > length:
        job.length[member] = min(job.length[member], max(length / load, planned / 2))
    if pressure > STRAINED:
        job.length[member] = min(job.length[member], 1.05 * planned)
        job.streak[member] += 1
        is_long = job.duration > WORTHWHILE * job.stiff_cost * job.length[member]
        if is_long and job.streak[member] > job.patience[member] * job.stiff_cost:
            job.stiff[member], job.streak[member] = 1, 0
            job.length[member] *= job.stiff_cost


@portable
def step_implicitly(
    job: Job, times: Floats, samples: Floats, count: int, stop: float, rounds: int
) -> None:
    """The stiff members, one by one."""
    for member in range(job.members):
        seat(job, member, 0)
        while wants_step(job, member, times, samples, count) and job.stiff[member]:
            if not rounds:
                return
            rounds -= 1
            faded = prepare_implicit(job, stop)
            if job.lane_lengths[0] > 0:
                attempt_implicit(job, faded)
                conclude_implicit(job)


@portable
def prepare_implicit(job: Job, stop: float) -> bool:
    if job.stale[job.occupants[0]]:
        refresh(job, 1)
    return prepare(job, 0, stop)


@portable
def attempt_implicit(job: Job, faded: bool) -> None:
    """Nearly all of a step's work. It leaves the member as it is, so it can be given up."""
    stiffness = cells.factorise(job)
    job.lane_errors[0] = _radau_error(job, faded)
    job.lane_stiffness[0] = stiffness
    if job.lane_errors[0] <= 1:
        run(job, STIFF_DENSE, 1)


@portable
def conclude_implicit(job: Job) -> None:
    """The member goes back to explicit steps when those would be cheaper."""
    member = job.occupants[0]
    explicit = job.lane_lengths[0] * job.stable_step / (job.lane_stiffness[0] + 1e-300)
    job.streak[member] += job.lane_errors[0] <= 1
    conclude(job, 0, 4)
    if not job.length[member] > explicit * job.stiff_cost / 2:
        paid_off = job.streak[member] > FIRST_PATIENCE
        patience = min(2 * job.patience[member], MOST_PATIENCE)
        job.patience[member] = FIRST_PATIENCE if paid_off else patience
        job.stiff[member] = job.streak[member] = job.pressure[member] = 0
        job.length[member] = min(job.length[member], explicit)


@portable
def _radau_error(job: Job, faded: bool) -> float:
    """Solve for the stages by the simplified Newton iteration, and estimate the step's error.

    The estimate is the defect of the dense output, damped as the equations would damp it. Radau's
    usual one is blind to the error between the ends of a step, where a stiff variable follows a
    slow one.
    """
    if faded:
        probe(job, 1)
        for variable in range(job.variables):
            probed, slopes = vector(job, PROBE, variable, 0), vector(job, SLOPES, variable, 0)
            cells.add(probed, slopes, job.cells, -1.0)
        cells.solve(job, PROBE, 1)
    note_noise(job, 0, 0.0)
    run(job, CLEAR, 1)
    last = math.inf
    for _ in range(NEWTON_ITERATIONS):
        run(job, RESIDUAL, 1)
        cells.solve(job, UNKNOWNS, 3)
        run(job, UPDATE, 1)
        change = judge(job, 0, ERROR, ROUGH_ERROR) + job.lane_errors[0]
        if change < NEWTON_TOLERANCE or last / 2 <= change < 1:  # the second is round-off
            run(job, DEFECT, 1)
            cells.solve(job, UNKNOWNS, 1)
            return judge(job, 0, UNKNOWNS, UNKNOWNS)
        if not change < last:
            break
        last = change
    return NO_CONVERGENCE

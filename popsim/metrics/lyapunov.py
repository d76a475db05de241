"""The largest Lyapunov exponent: how fast a small change to the last state grows, per unit time.

The run is continued with its compiled tangent equations, rescaled now and then. The first fifth
of the steps lets the tangent turn towards the fastest direction. The rest are averaged with a
smooth window, which removes the error that a cut-off cycle leaves in a plain mean.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from popsim.engine.flows import FlowStepper
from popsim.engine.lowering import tangent_name
from popsim.engine.maps import MapStepper
from popsim.metrics.outcomes import Kind
from popsim.metrics.run import Columns, Run

LYAPUNOV_KINDS: dict[str, Kind] = {"lyapunov": "number", "lyapunov_error": "number"}
BATCHES = 8
STEEPEST_FLOW = -20  # log growth in one step: below this the tangent sinks into the tolerance


def lyapunov(run: Run) -> Columns:
    experiment = run.experiment
    model = experiment.model
    if experiment.counts_individuals:
        for member in range(experiment.members):
            message = (
                "Random counts and states have no derivative, so there is no Lyapunov exponent."
            )
            run.warn("no_lyapunov", f"{message} Use the model's deterministic form.", member)
        return {}

    stride = 1 if model.form == "flow" else 4
    rounds = experiment.settings.metrics.lyapunov.steps // stride
    skipped = rounds // 5
    kept, interval = rounds - skipped, stride * experiment.dt
    weighted, weights = np.zeros(experiment.members), 0.0
    # Each member a contiguous row, so that it is summed alike in a batch of any width.
    batches = np.zeros((experiment.members, BATCHES + 1))  # the last takes what is left over
    vanished = np.zeros(experiment.members, bool)
    for index, growth in enumerate(_growth(run, rounds, stride), -skipped):
        vanished |= growth <= (STEEPEST_FLOW if model.form == "flow" and index >= 0 else -np.inf)
        if index >= 0:
            place = (index + 0.5) / kept
            weight = math.exp(-0.25 / (place * (1 - place)))
            weighted, weights = weighted + weight * growth, weights + weight
            batches[:, min(index // (kept // BATCHES), BATCHES)] += growth
    exponent = weighted / (weights * interval)
    means = batches[:, :BATCHES] / (kept // BATCHES * interval)
    error = means.std(axis=1, ddof=1) / np.sqrt(BATCHES)

    lost = vanished | ~np.isfinite(exponent)
    for member in np.flatnonzero(lost & run.finite).tolist():
        message = "Small changes vanish outright: the exponent is too low to measure"
        if not vanished[member]:
            message = "The run, or its derivative, stops being finite after its last step"
        advice = "; lower `dt`." if model.form == "flow" else "."
        run.warn("no_lyapunov", message + advice, member)
    return {
        "lyapunov": np.where(lost, np.nan, exponent),
        "lyapunov_error": np.where(lost, np.nan, error),
    }


def _growth(run: Run, rounds: int, stride: int) -> Iterator[np.ndarray]:
    """The log of the tangent's growth in each round of `stride` steps, for each member."""
    experiment = run.experiment
    kind = FlowStepper if experiment.model.form == "flow" else MapStepper
    stepper = kind(experiment, with_tangent=True)
    stepper.restore(run.stepper.snapshot())
    names = [tangent_name(variable) for variable in experiment.model.variables]

    def fields() -> list[np.ndarray]:
        return [field for name in names for field in stepper.program.history(name)]

    def rescale() -> np.ndarray:
        members = [field.reshape(-1, experiment.members) for field in fields()]
        size = np.max([np.abs(field).max(axis=0) for field in members], axis=0)
        for field in members:
            field /= size
        return np.log(size)

    generator = np.random.default_rng(0)
    for field in fields():
        field[...] = generator.uniform(0.1, 1, experiment.grid.shape)
        if experiment.habitat is not None:
            field *= experiment.habitat
    rescale()
    outputs = len(stepper.program.plan.outputs)
    log = np.empty((stride, 3 * outputs if experiment.grid.shape else outputs, experiment.members))
    for index in range(rounds):
        step = experiment.steps + index * stride
        if isinstance(stepper, FlowStepper):
            finite = stepper.integrate(step * experiment.dt, (step + 1) * experiment.dt)
        else:
            finite = stepper.advance(step, log) == stride
        if not finite:
            yield from itertools.repeat(np.full(experiment.members, np.nan), rounds - index)
            return
        yield rescale()

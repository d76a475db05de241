"""The largest Lyapunov exponent: how fast a small change to the last state grows, per unit time.

By Benettin's method: the run goes on with its tangent equations, rescaled now and then. The first
fifth of the steps lets the tangent turn towards the fastest direction. The rest give a weighted
Birkhoff average, whose smooth window removes the error that a cut-off cycle leaves in a plain mean.
"""

import math
from typing import Any

import numpy as np

from popsim.engine.loop import Observer, Stepper, make_stepper, simulate
from popsim.engine.lowering import tangent_name
from popsim.metrics.outcomes import Kind
from popsim.metrics.run import Columns, Run
from popsim.spec.experiment import Experiment

LYAPUNOV_KINDS: dict[str, Kind] = {"lyapunov": "number", "lyapunov_error": "number"}
BATCHES = 8  # for the method of batch means, which gives the error
MAP_STRIDE = 4  # steps between rescalings


def lyapunov(run: Run) -> Columns:
    experiment = run.experiment.measured
    if experiment.counts_individuals:
        message = "Random counts and states have no derivative, so there is no Lyapunov exponent."
        advice = "Use the model's deterministic form."
        run.warn("no_lyapunov", f"{message} {advice}", np.arange(experiment.members))
        return {}

    stepper = make_stepper(experiment, with_tangent=True)
    stepper.take_over(run.stepper)
    growth = _TangentGrowth(experiment, stepper)
    simulate(experiment, stepper, [growth], experiment.steps, until=growth.last_step)

    interval, vanished = growth.stride * experiment.dt, growth.vanished
    exponent = growth.weighted / (growth.weights * interval)
    means = growth.batches[:, :BATCHES] / (growth.kept // BATCHES * interval)
    error = means.std(axis=1, ddof=1) / np.sqrt(BATCHES)
    lost = vanished | ~np.isfinite(exponent) | (growth.round < growth.kept)
    for member in np.flatnonzero(lost & run.finite).tolist():
        message = "Small changes vanish outright: the exponent is too low to measure"
        if not vanished[member]:
            message = "The run, or its derivative, stops being finite after its last step"
        if (failure := stepper.failure(member)) and failure.gave_up_at is not None:
            message = "Small changes grow or vanish too fast for the solver to follow"
        run.warn("no_lyapunov", f"{message}.", member)
    return {
        "lyapunov": np.where(lost, np.nan, exponent),
        "lyapunov_error": np.where(lost, np.nan, error),
    }


class _TangentGrowth(Observer):
    """After each round of `stride` steps, adds up the log of the tangent's growth and undoes it."""

    def __init__(self, experiment: Experiment, stepper: Any) -> None:
        self.experiment, self.stepper = experiment, stepper
        self.is_flow = experiment.model.form == "flow"
        self.stride, self.last_size = 1 if self.is_flow else MAP_STRIDE, 0.0
        rounds = experiment.settings.metrics.lyapunov.steps // self.stride
        self.last_step = experiment.steps + rounds * self.stride
        self.round, self.kept = -(rounds // 5), rounds - rounds // 5  # those below 0 are skipped
        self.weighted, self.weights = np.zeros(experiment.members), 0.0
        # Each member a contiguous row, so that it is summed alike in a batch of any width.
        self.batches = np.zeros((experiment.members, BATCHES + 1))  # the last takes what is left
        self.vanished = np.zeros(experiment.members, bool)
        generator = np.random.default_rng(0)
        for field in self._tangent():
            field[...] = generator.uniform(0.1, 1, experiment.grid.shape)
            field *= True if experiment.habitat is None else experiment.habitat
        self._rescale()

    def next_look(self, step: int) -> float:
        return step + self.stride

    def look(self, step: int, stepper: Stepper) -> None:
        growth, counts = self._rescale(), self.round >= 0
        self.vanished |= growth == -np.inf
        if counts:
            place = (self.round + 0.5) / self.kept
            weight = math.exp(-0.25 / (place * (1 - place)))
            self.weighted, self.weights = self.weighted + weight * growth, self.weights + weight
            self.batches[:, min(self.round // (self.kept // BATCHES), BATCHES)] += growth
        self.round += 1

    def _tangent(self) -> list[np.ndarray]:
        names = map(tangent_name, self.experiment.model.variables)
        return [field for name in names for field in self.stepper.fields(name)]

    def _rescale(self) -> np.ndarray:
        fields = list(map(self.experiment.axes.by_member, self._tangent()))
        size = np.max([np.abs(field).max(axis=1) for field in fields], axis=0)
        if self.is_flow:  # whose integrator does the rescaling, and is best left undisturbed
            before, self.last_size = self.last_size, np.log(size) + self.stepper.tangent_scale()
            return self.last_size - before
        for field in fields:
            field /= size[:, None]
        return np.log(size)

"""A small change to a run's state, followed by the tangent equations and rescaled now and then."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from popsim.engine.loop import Observer, Stepper
from popsim.engine.lowering import tangent_name
from popsim.spec.experiment import Experiment


class TangentGrowth(Observer):
    """After each round of `stride` steps, adds up the log of the tangent's growth and undoes it.

    That is Benettin's method. The first fifth of the `rounds` lets the tangent turn towards the
    fastest direction, and is not counted. It has only these `variables`.
    """

    def __init__(
        self,
        experiment: Experiment,
        stepper: Any,
        variables: Iterable[str],
        stride: int,
        rounds: int,
        batches: int,
    ) -> None:
        self.experiment, self.stepper, self.variables = experiment, stepper, list(variables)
        self.is_flow, self.last_size = experiment.model.form == "flow", 0.0
        self.stride, self.steps = stride, rounds * stride
        self.round, self.kept = -(rounds // 5), rounds - rounds // 5  # those below 0 are skipped
        self.weighted, self.weights = np.zeros(experiment.members), 0.0
        # Each member a contiguous row, so that it is summed alike in a batch of any width.
        self.batches = np.zeros((experiment.members, batches + 1))  # the last takes what is left
        self.batch_rounds = self.kept // batches
        self.vanished = np.zeros(experiment.members, bool)
        generator = np.random.default_rng(0)
        for field in self.fields(self.variables):
            field[...] = generator.uniform(0.1, 1, field.shape[1:])
            field *= True if experiment.habitat is None else experiment.habitat.ravel()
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
            self.batches[:, min(self.round // self.batch_rounds, self.batches.shape[1] - 1)] += (
                growth
            )
        self.round += 1

    @property
    def smooth_mean(self) -> np.ndarray:
        """Per unit time, as a weighted Birkhoff average. Its smooth window removes the error that a
        cut-off cycle leaves in a plain mean."""
        return self.weighted / (self.weights * (self.stride * self.experiment.dt))

    @property
    def batch_means(self) -> np.ndarray:
        """(member, batch), per unit time."""
        return self.batches[:, :-1] / (self.batch_rounds * (self.stride * self.experiment.dt))

    @property
    def standard_error(self) -> np.ndarray:
        return self.batch_means.std(axis=1, ddof=1) / np.sqrt(self.batches.shape[1] - 1)

    def fields(self, variables: Iterable[str]) -> list[np.ndarray]:
        """Of their tangents, each as (member, class, cell)."""
        each = (self.stepper.fields(tangent_name(variable)) for variable in variables)
        return [self.experiment.axes.by_member(field) for fields in each for field in fields]

    def _rescale(self) -> np.ndarray:
        fields = self.fields(self.variables)
        size = np.max([np.abs(field).max(axis=(1, 2)) for field in fields], axis=0)
        if self.is_flow:  # whose integrator does the rescaling, and is best left undisturbed
            before, self.last_size = self.last_size, np.log(size) + self.stepper.tangent_scale()
            return self.last_size - before
        for field in fields:
            field /= size[:, None, None]
        for field in self.fields(
            v for v in self.experiment.model.variables if v not in self.variables
        ):
            field[...] = 0
        return np.log(size)

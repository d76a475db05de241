"""Steps a discrete-time model, whose state is a field of densities for each variable."""

import contextlib
from collections.abc import Mapping

import numpy as np

from popsim.engine import occupied
from popsim.engine.compiled.step import CompiledStep
from popsim.engine.events import apply_event, apply_where_occupied
from popsim.engine.history import History
from popsim.engine.log import Summariser
from popsim.engine.lowering import lower
from popsim.engine.occupied import OccupiedStep, OccupiedSummariser
from popsim.engine.reference.operators import Applier
from popsim.engine.reference.step import ReferenceStep
from popsim.engine.start import fill_starts
from popsim.engine.streams import step_streams
from popsim.engine.tails import choose_tails
from popsim.native.loader import CannotCompile
from popsim.spec.experiment import Experiment


class DensityStepper:
    """`with_tangent` adds a variable for the small change in each of the model's, at first 0."""

    def __init__(
        self, experiment: Experiment, threads: int = 1, with_tangent: bool = False
    ) -> None:
        self.experiment, self.summarise = experiment, Summariser(experiment)
        plan, values = lower(experiment, with_tangent)
        self.history = History(plan, experiment.shape)
        fill_starts(experiment, self.history.fields)
        self.streams = step_streams(experiment, plan.operators)
        self.tails = tails = choose_tails(experiment, self.history.fields, threads, with_tangent)
        allowances = tails.budget.allowances if tails.budget else {}
        applier = Applier(experiment, self.streams.__getitem__, tails.exact, allowances=allowances)
        reference = ReferenceStep(plan, values, self.history, applier, self.summarise)
        self.step: CompiledStep | OccupiedStep | ReferenceStep = reference
        if occupied.suits(reference):
            self.step = OccupiedStep(reference)
            self.summarise = OccupiedSummariser(self.step)
        else:
            with contextlib.suppress(CannotCompile):
                self.step = CompiledStep(reference, threads)

    def advance(self, step: int, log: np.ndarray) -> int:
        if not (budget := self.tails.budget) or not budget.is_needed:
            return self.step.advance(step, log)
        for done in range(len(log)):
            budget.allot(step + done)
            if not self.step.advance(step + done, log[done : done + 1]):
                return done
        return len(log)

    def field(self, variable: str) -> np.ndarray:
        return self.history.field(variable)

    def density(self, variable: str) -> np.ndarray:
        return self.experiment.density(variable, self.field(variable))

    def fields(self, variable: str) -> list[np.ndarray]:
        self._may_change()
        return self.history.fields(variable)

    def frame(self) -> dict[str, np.ndarray]:
        return {variable: self.field(variable) for variable in self.experiment.model.variables}

    def apply_event(self, index: int, step: int) -> None:
        if isinstance(self.step, OccupiedStep) and apply_where_occupied(self.step, index, step):
            return
        apply_event(self.experiment, index, step, self.frame())
        self._may_change()

    def failure(self, member: int) -> None:
        """The log shows all that can go wrong."""

    def snapshot(self) -> dict[str, np.ndarray]:
        """All that the next steps depend on. The fields are views."""
        draws = {f"draw_{i}": stream.snapshot() for i, stream in enumerate(self.streams.values())}
        return self._state() | draws

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        for key, field in self._state().items():
            field[...] = saved[key]
        for index, stream in enumerate(self.streams.values()):
            stream.restore(saved[f"draw_{index}"])
        self._may_change()

    def take_over(self, other: "DensityStepper") -> None:
        """Go on from where that is, though it has no tangents."""
        self.restore(other.snapshot())

    def _may_change(self) -> None:
        if isinstance(self.step, OccupiedStep):
            self.step.forget()

    def _state(self) -> dict[str, np.ndarray]:
        """The members of a batch come first."""
        model, by_member = self.experiment.model, self.experiment.axes.by_member
        return {
            f"field_{index}_{back}": by_member(field) if model.over(variable) else field
            for index, variable in enumerate(model.variables)
            for back, field in enumerate(self.history.fields(variable))
        }

"""A batch on a small grid, whose members take turns on one compiled step.

A short run costs more to set up and to measure than to step. Here the members share both, and each
still steps exactly as it would alone, with its fields in the processor's cache.
"""

import copy
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from popsim.engine.compiled.step import CompiledStep
from popsim.engine.densities import DensityStepper
from popsim.engine.events import apply_event
from popsim.engine.log import Summariser
from popsim.engine.lowering import lower
from popsim.engine.start import fill_starts
from popsim.engine.streams import step_streams
from popsim.engine.tails import NO_TAILS, choose_tails
from popsim.equations.evaluate import evaluate_all
from popsim.spec.experiment import Experiment


class Member(NamedTuple):
    experiment: Experiment
    values: Mapping[Any, Any]  # of the names in its step
    stepper: DensityStepper  # shared by those whose kernels are applied alike


class TurnStepper:
    """Its fields have a first axis for the members."""

    tails = NO_TAILS

    def __init__(self, experiment: Experiment) -> None:
        shape, delays = (experiment.members, *experiment.shape), experiment.model.delays
        self.state = {v: np.empty((delay + 1, *shape)) for v, delay in delays.items()}
        self._summarise = Summariser(experiment)
        self.members: list[Member] = []
        shared: dict[Any, DensityStepper] = {}
        for index in range(experiment.members):
            own, fields = experiment.select(index), self._fields_of(index)
            fill_starts(own, fields)
            plan, values = lower(own)
            key = plan, choose_tails(own, fields).exact, *map(own.kernel, own.convolved)
            stepper = shared.get(key) or DensityStepper(own)
            if isinstance(stepper.step, CompiledStep):
                shared[key] = stepper
            self.members.append(Member(own, values, stepper))
        self.streams = [
            stream.states for stream in step_streams(experiment, plan.operators).values()
        ]

    def advance(self, step: int, log: np.ndarray) -> int:
        """A member that is no longer finite stays so, and the others go on."""
        rows = np.empty((*log.shape[:2], 1))
        for index, (_, values, stepper) in enumerate(self.members):
            if isinstance(stepper.step, CompiledStep):
                stepper.step.use(values)
            for kept, used in self._pairs(index):
                used[...] = kept
            done = stepper.advance(step, rows)
            for kept, used in self._pairs(index):
                kept[...] = used
            if done < len(rows):
                rows[done + 1 :] = np.nan
                for fields in self.state.values():
                    fields[:, index] = np.nan
            log[..., index] = rows[..., 0]
        return len(log)

    @np.errstate(all="ignore")
    def summarise(self, row: np.ndarray, field: Callable[[str], np.ndarray]) -> None:
        logged = evaluate_all(
            self._summarise.experiment.model.logged, {v: field(v) for v in self.state}
        )
        self._summarise.on_grid(row.T[..., None], logged)

    def field(self, variable: str) -> np.ndarray:
        return self.state[variable][0]

    density = field

    def fields(self, variable: str) -> list[np.ndarray]:
        return list(self.state[variable])

    def apply_event(self, index: int, step: int) -> None:
        for place, member in enumerate(self.members):
            apply_event(
                member.experiment, index, step, {v: f[0, place] for v, f in self.state.items()}
            )

    def failure(self, member: int) -> None:
        """The log shows all that can go wrong."""

    def copy_of(self, members: np.ndarray) -> "TurnStepper":
        """Some of the members, to be stepped on without changing these."""
        part = copy.copy(self)
        part.members = [self.members[index] for index in members]
        part.state = {v: fields.take(members, axis=1) for v, fields in self.state.items()}
        part.streams = [states[members] for states in self.streams]
        return part

    def _fields_of(self, index: int) -> Callable[[str], list[np.ndarray]]:
        return lambda variable: list(self.state[variable][:, index])

    def _pairs(self, index: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Where each part of a member's state is kept, and where its stepper has it."""
        stepper = self.members[index].stepper
        kept = [field for fields in self.state.values() for field in fields[:, index]]
        used = [field for variable in self.state for field in stepper.fields(variable)]
        kept += [states[index] for states in self.streams]
        used += [stream.states[0] for stream in stepper.streams.values()]
        return list(zip(kept, used, strict=True))

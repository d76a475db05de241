"""What maps and flows share: their state is one field of densities for each variable."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from popsim.engine.compiled.program import Program
from popsim.engine.log import Summariser
from popsim.engine.start import fill_start
from popsim.engine.streams import field_draws
from popsim.engine.tails import needs_exact_tails
from popsim.spec.experiment import Experiment


class DensityStepper:
    """`with_tangent` adds a variable for the small change in each of the model's, at first 0."""

    trouble = ""

    def __init__(
        self, experiment: Experiment, threads: int = 1, with_tangent: bool = False
    ) -> None:
        self.experiment = experiment
        self.program = program = Program(experiment, with_tangent)
        self.summarise = Summariser(experiment)
        settings = experiment.settings
        for variable in experiment.model.variables:
            present, *earlier = program.history(variable)
            fill_start(present, experiment, settings.initial[variable], f"initial {variable}")
            for back, field in enumerate(earlier, 1):
                if variable in settings.history:
                    purpose = f"history {variable} {back}"
                    fill_start(field, experiment, settings.history[variable], purpose, -back)
                else:
                    field[...] = present
        convolves = any(node.kind == "disperse" for node in program.plan.slots)
        peak = max(self.density(v).max() for v in experiment.model.variables) if convolves else 0
        self.exact_tails = convolves and needs_exact_tails(experiment, peak)
        program.connect(self.exact_tails, threads, self.summarise.fronts)

    def density(self, variable: str) -> np.ndarray:
        return self.program.field(variable)

    def frame(self) -> dict[str, np.ndarray]:
        return {variable: self.density(variable) for variable in self.experiment.model.variables}

    def apply_event(self, index: int) -> None:
        experiment = self.experiment
        event = experiment.settings.events[index]
        draws = field_draws(experiment, f"event {index}")
        known = {"t": event.at * experiment.dt, **self.frame()}
        condition, written = experiment.event_trees(index)
        where = experiment.value(condition, draws, **known) != 0
        where = where if experiment.habitat is None else where & experiment.habitat
        # Every amount is worked out from the state before the event.
        amounts = {v: np.array(experiment.value(a, draws, **known)) for v, a in written.items()}
        for variable, amount in amounts.items():
            field = self.density(variable)
            with np.errstate(all="ignore"):
                if event.action == "set":
                    np.copyto(field, amount, where=where)
                else:
                    getattr(np, event.action)(field, amount, out=field, where=where)

    def snapshot(self) -> dict[str, np.ndarray]:
        """Views of all that the next steps depend on."""
        return {
            **{
                f"field_{index}_{back}": field
                for index, variable in enumerate(self.experiment.model.variables)
                for back, field in enumerate(self.program.history(variable))
            },
            **{f"draw_{index}": draw.snapshot() for index, draw in enumerate(self.program.draws)},
        }

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        for key, field in self.snapshot().items():
            field[...] = saved[key]
        for index, draw in enumerate(self.program.draws):
            draw.restore(saved[f"draw_{index}"])
